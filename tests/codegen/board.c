/* The hardware under the manual's loop: a clock, UDP on loopback, a sensor and an actuator.
 *
 *     board SOCKET PEER_NUMBER CLOCK_SPEED STEPS
 *
 * SOCKET is the descriptor of a connected socket. True time is kept by the test, so that a busy
 * machine cannot make a board late: to wait, a board prints "wait" and a time, and reads the time
 * at which it wakes. It prints "step", the time and the status at each step.
 */
#define _POSIX_C_SOURCE 200809L
#include "player-1.h"

#include <poll.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

typedef struct {
    int64_t stamp;
    player1_real values[PLAYER1_LONGEST_MESSAGE];
} datagram;

static int wire, peer, steps_left;
static double speed, true_time;
static player1_real valve;
static int under_way; /* datagrams that were sent to this board, and that it has not yet read */

static void sleep_until(double time)
{
    int sent;

    printf("wait %.17g\n", time);
    fflush(stdout);
    if (scanf("%lf %d", &true_time, &sent) != 2) {
        exit(1);
    }
    under_way += sent;
}

static double now(void)
{
    return speed * true_time;
}

static int running(void)
{
    return steps_left-- > 0;
}

static int next_message(double until, int *from, int64_t *stamp, player1_real *values, int *length)
{
    struct pollfd waiting = {.fd = wire, .events = POLLIN};
    datagram in;

    if (under_way == 0 && now() < until) {
        sleep_until(until / speed);
    }
    if (under_way == 0) {
        return 0;
    }
    if (poll(&waiting, 1, 30000) != 1) {
        exit(1);
    }
    const size_t bytes = (size_t)recv(wire, &in, sizeof in, 0) - offsetof(datagram, values);
    under_way--;
    *from = peer;
    *stamp = in.stamp;
    *length = (int)(bytes / sizeof *values);
    memcpy(values, in.values, bytes);
    return 1;
}

static void transmit(int to, int64_t stamp, const player1_real *values, int length)
{
    const size_t bytes = (size_t)length * sizeof *values;
    datagram out = {.stamp = stamp};

    memcpy(out.values, values, bytes);
    if (to != peer || send(wire, &out, offsetof(datagram, values) + bytes, 0) < 0) {
        exit(1);
    }
    puts("sent");
}

static void read_sensors(player1_real *y)
{
    y[0] = (player1_real)rand() / RAND_MAX;
}

static void read_actuators(player1_real *u)
{
    u[0] = valve;
}

static void drive(const player1_real *u, int status)
{
    valve = u[0];
    printf("step %.17g %d\n", true_time, status);
}

#include "loop.c"

int main(int count, char **arguments)
{
    if (count != 5) {
        return 2;
    }
    wire = atoi(arguments[1]);
    peer = atoi(arguments[2]);
    speed = atof(arguments[3]);
    steps_left = atoi(arguments[4]);
    sleep_until(0);
    control();
    return 0;
}
