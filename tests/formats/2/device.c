/* Player 1 of tanks.toml, as a device written against the header of 0.2.0 uses it. */
#include "player-1.h"

#include <assert.h>
#include <stdio.h>

int main(void)
{
    static player1_state player;
    player1_real y[PLAYER1_OUTPUTS], u[PLAYER1_INPUTS], r[PLAYER1_SETPOINTS];
    player1_real sent[PLAYER1_LONGEST_MESSAGE], heard[PLAYER1_FROM_2] = {0};
    int64_t stamp;

    assert(PLAYER1_NUMBER == 1 && PLAYER1_SENSOR_DELAY == 0);
    assert(sizeof player <= PLAYER1_STATE_BYTES);
    player1_init(&player);
    assert(player1_begin(&player, 0, NULL) == 0);
    for (int step = 0; step < 24; step++) {
        y[PLAYER1_Y_Y1] = 10 + 0.05 * step;
        r[PLAYER1_R_Y1] = 10.2;
        player1_measure(&player, y);
        const int length = player1_send(&player, 2, 0, &stamp, sent);
        assert(length == 0 || length == PLAYER1_TO_2);

        /* Player 2 is a mirror, which falls silent. */
        if (length && step < 10) {
            for (int i = 0; i < PLAYER1_FROM_2 && i < length; i++)
                heard[i] = sent[i];
            assert(player1_receive(&player, 2, stamp, heard, PLAYER1_FROM_2) == 0);
        }
        const int had = player1_step(&player, step < 8 ? NULL : r, u);
        assert(had == PLAYER1_COMPLETE || had == PLAYER1_FILLED || had == PLAYER1_FALLEN_BACK);
        printf("%d %d %.17g %.17g\n", had, length, u[PLAYER1_U_U1], player1_announced(&player)[0]);
        assert(player1_begin(&player, step + 1, u) == 0);
    }
    return 0;
}
