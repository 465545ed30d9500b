/* Calls player 1 of the uneven problem as a careless device might, and prints its size. */
#include "player-1.h"

#include <assert.h>
#include <math.h>
#include <stdio.h>

int main(void)
{
    static player1_state player;
    player1_real y[PLAYER1_OUTPUTS] = {1}, u[PLAYER1_INPUTS], values[PLAYER1_LONGEST_MESSAGE] = {0};
    const int64_t late = INT64_C(1) << 40;
    int64_t stamp;

    player1_init(&player);
    assert(player1_begin(&player, 0, NULL) == 0);
    assert(player1_begin(&player, 0, NULL) == -1);
    assert(player1_receive(&player, 4, 0, values, PLAYER1_FROM_4) == 0);
    assert(player1_receive(&player, 4, 0, values, PLAYER1_FROM_4 - 1) == -1);
    assert(player1_receive(&player, 3, 0, values, PLAYER1_FROM_4) == -1);
    assert(player1_receive(&player, 4, 1, values, PLAYER1_FROM_4) == -1);
    assert(player1_receive(&player, 4, INT64_MAX, values, PLAYER1_FROM_4) == -1);
    assert(player1_receive(&player, 4, INT64_MIN, values, PLAYER1_FROM_4) == -1);
    assert(player1_send(&player, 4, 0, &stamp, values) == 0);

    /* Long after, alone. The link to player 2 has the delay 3, and the transport takes a step. */
    for (int64_t step = late; step < late + 20; step++) {
        assert(player1_begin(&player, step, NULL) == 0);
        player1_measure(&player, y);
        const int length = player1_send(&player, 2, 1, &stamp, values);
        assert(step == late ? length == 0 : length == PLAYER1_TO_2 && stamp == step - 1);
        assert(player1_receive(&player, 4, 0, values, PLAYER1_FROM_4) == -1);
        assert(player1_step(&player, NULL, u) == PLAYER1_FALLEN_BACK);
        assert(isfinite(u[0]) && isfinite(u[1]));
    }
    printf("%d", (int)sizeof player);
    return 0;
}
