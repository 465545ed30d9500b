/* The controller of player 1 in the problem "tanks".
 * Written by hoplqg 0.2.0. To change it, change the problem and export again.
 *
 * It is C99, with no heap, no library and no state outside player1_state.
 * Memory: 4848 bytes of state, about 3372 of constant tables, and little stack.
 *
 * Call player1_init once. Then, at every step:
 *
 *   1. player1_begin with the number of the step, on which all players agree.
 *   2. player1_measure with the sensors' readings.
 *   3. player1_send for each player below, and transmit what it gives.
 *   4. player1_receive for each message that comes, until all have or time is up.
 *   5. player1_step, and apply the inputs.
 *
 * To player 2: 30 numbers at every step. The link's delay is 1.
 * From player 2: 30 numbers at every step. The link's delay is 1.
 *
 * A message is a stamp and those numbers. On a link with the delay 1, it is due in the step in
 * which it is made; each further step of delay gives it a step more.
 * Messages repeat each record for up to 10 steps, so a lost one only delays the news.
 * Late and repeated messages are welcome. Guarding them against damage is up to the transport.
 */
#ifndef PLAYER1_H
#define PLAYER1_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef double player1_real;

#define PLAYER1_NUMBER 1
#define PLAYER1_OUTPUTS 1 /* measurements, y */
#define PLAYER1_INPUTS 1 /* actuators, u */
#define PLAYER1_SETPOINTS 1 /* outputs that are held, r */
#define PLAYER1_SENSOR_DELAY 0 /* the age of a reading, in steps */
#define PLAYER1_STATE_BYTES 4848 /* at most */

/* The places in y. */
enum {
    PLAYER1_Y_Y1 = 0 /* y1; 10.0 at rest */
};

/* The places in u. */
enum {
    PLAYER1_U_U1 = 0 /* u1; 1.0 at rest; from 0.0 to 2.0 */
};

/* The places in r. */
enum {
    PLAYER1_R_Y1 = 0 /* y1; 10.0 at rest */
};

/* The length of each message, by the number of the other player. */
#define PLAYER1_TO_2 30
#define PLAYER1_FROM_0 30 /* optional; see player1_receive */
#define PLAYER1_FROM_2 30
#define PLAYER1_LONGEST_MESSAGE 30

/* What player1_step had to work with. */
enum {
    PLAYER1_COMPLETE = 0,   /* every record that it weighs */
    PLAYER1_FILLED = 1,     /* estimates in place of some */
    PLAYER1_FALLEN_BACK = 2 /* another player is silent, so it used a law that does without */
};

#define PLAYER1_DEPTH 11 /* steps of records */
#define PLAYER1_WIDTH 6 /* signals in a record */
#define PLAYER1_ENTRIES 30 /* numbers in the law's window */

/* Its fields are private. It holds no pointer, so it may be copied. */
typedef struct {
    int64_t step;
    player1_real records[PLAYER1_DEPTH][PLAYER1_WIDTH];
    player1_real commanded[PLAYER1_INPUTS];
    player1_real announced[PLAYER1_SETPOINTS];
    player1_real window[PLAYER1_ENTRIES];
    player1_real means[PLAYER1_ENTRIES];
    player1_real factor[PLAYER1_ENTRIES * (PLAYER1_ENTRIES + 1L) / 2];
    int16_t newest;
    int16_t gaps[PLAYER1_ENTRIES];
    uint8_t missing[PLAYER1_ENTRIES];
} player1_state;

/* Start with no records. Before step 0 the plant is taken to have been at rest. */
void player1_init(player1_state *self);

/* Begin a step. Steps may be skipped, and after a restart the first may be any.
 * applied: the inputs that really acted during the step before, or NULL for those last commanded.
 * Returns 0, or -1 if this step has begun or passed already. */
int player1_begin(player1_state *self, int64_t step, const player1_real *applied);

/* Take the sensors' readings. Give NAN for one that has failed. */
void player1_measure(player1_state *self, const player1_real *y);

/* Give the message that is now due to leave for a player. Call it once a step for each.
 * transit: the whole steps that the transport itself takes, always the same. The message waits
 * here for the rest of the link's delay.
 * Returns how many values it wrote, which is 0 if there is nothing to send. */
int player1_send(player1_state *self, int to, int transit, int64_t *stamp, player1_real *values);

/* Take a message from a player. The sender 0 is a log of this player's own signals, from which it
 * can catch up after a restart; player-1.c lists what each message holds.
 * Returns 0, or -1 if it was left out: the sender or the length is wrong, the stamp is of a step
 * that has not begun here, or it is too old. */
int player1_receive(player1_state *self, int from, int64_t stamp, const player1_real *values, int length);

/* Write this step's inputs to u, within their limits.
 * r: the set points to aim for, or NULL for those of the problem.
 * The work is about 30 multiplications, and at most 6300 more to fill gaps.
 * Returns PLAYER1_COMPLETE, PLAYER1_FILLED or PLAYER1_FALLEN_BACK. */
int player1_step(player1_state *self, const player1_real *r, player1_real *u);

/* The set points that the last step announced. They give way while an input is at its limit. */
const player1_real *player1_announced(const player1_state *self);

#ifdef __cplusplus
}
#endif

#endif
