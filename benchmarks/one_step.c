/* Prints the microseconds of a whole step of the middle truck: with every message, and with
 * none while its own sensors fail at every other step. */
#include "player-3.h"

#include <stdio.h>
#include <time.h>

static double microseconds(int heard)
{
    static player3_state player;
    player3_real y[PLAYER3_OUTPUTS] = {1, 2, 3}, u[PLAYER3_INPUTS];
    player3_real in[PLAYER3_LONGEST_MESSAGE], out[PLAYER3_LONGEST_MESSAGE];
    const clock_t start = clock();
    int64_t step = 0, stamp;

    for (int i = 0; i < PLAYER3_LONGEST_MESSAGE; i++) {
        in[i] = (player3_real)(i % 7 - 3);
    }
    player3_init(&player);
    while (step % 1000 || clock() - start < CLOCKS_PER_SEC / 4) {
        player3_begin(&player, step, y);
        player3_measure(&player, y);
        player3_send(&player, 2, 0, &stamp, out);
        player3_send(&player, 4, 0, &stamp, out);
        if (heard) {
            player3_receive(&player, 2, step, in, PLAYER3_FROM_2);
            player3_receive(&player, 4, step, in, PLAYER3_FROM_4);
        } else {
            y[0] = y[1] = y[2] = (player3_real)(step % 2 ? 1 : 0.0 / 0.0);
        }
        player3_step(&player, NULL, u);
        step++;
    }
    return 1e6 * (double)(clock() - start) / CLOCKS_PER_SEC / (double)step;
}

int main(void)
{
    printf("%g ", microseconds(1));
    printf("%g\n", microseconds(0));
    return 0;
}
