/* Two tanks as an FMU for co-simulation in FMI 2 and 3:  x' = -rate x + u,  y = 2 x.
 * From the time `fails` on it misbehaves, in the way that `how` chooses. Its solver is exact,
 * unless `euler` asks for one Euler step a call, or `inner` for whole steps of that length. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { U = 0, X = 2, Y = 4, RATE = 6, FAILS = 7, EULER = 8, INNER = 9, REALS = 10 };
enum { ERROR = 0, CRASH, EXIT, NOT_A_NUMBER, END, WARN, DISCARD, EARLY, UNLICENSED };

typedef void (*log2_t)(void *, const char *, int, const char *, const char *, ...);
typedef void (*log3_t)(void *, int, const char *, const char *);
typedef struct {
    double reals[REALS], time, first_length;
    int how, configuring, warning;
    log2_t log2;
    log3_t log3;
} tanks;

static tanks *make(log2_t log2, log3_t log3)
{
    tanks *self = calloc(1, sizeof *self);
    self->reals[RATE] = 1;
    self->reals[FAILS] = 1e9;
    self->log2 = log2;
    self->log3 = log3;
    return self;
}

static int say(tanks *self, int status)
{
    if (self->log2) self->log2(NULL, "tanks", status, "", "tank %d ran dry", 2);
    if (self->log3) self->log3(NULL, status, "", "tank 2 ran dry");
    return status;
}

static int step(tanks *self, double time, double length)
{
    double *v = self->reals;
    if (!self->first_length) self->first_length = length;
    if (getenv("TANKS_ONE_LENGTH") && length != self->first_length) return 3;
    if (v[INNER]) length = v[INNER] * floor((time + length - self->time) / v[INNER] + 1e-9);
    double decay = v[EULER] ? 1 - v[RATE] * length : exp(-v[RATE] * length);
    for (int i = 0; i < 2; i++)
        v[X + i] = decay * v[X + i] + (1 - decay) / v[RATE] * v[U + i];
    self->time += length;
    if (time < v[FAILS] || self->how == EARLY) return 0;
    if (self->how == END) return self->log2 ? 2 : 0;
    if (self->how == DISCARD) return 2;
    if (self->how == WARN) return self->warning ? say(self, 1) : 0;
    if (self->how == UNLICENSED) return getenv("TANKS_LICENCE") ? 0 : 3;
    puts("an FMU may print");
    if (self->how == CRASH) raise(SIGSEGV);
    if (self->how == EXIT) exit(7);
    if (self->how == NOT_A_NUMBER) return v[X] = NAN, 0;
    return say(self, 3);
}

static int heed(tanks *self, int on, size_t count, const char **categories)
{
    return self->warning = on && count == 1 && !strcmp(categories[0], "logStatusWarning"), 0;
}

/* In FMI 3 the outputs are one array. */
static int get(tanks *self, const unsigned *references, size_t count, double *values, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        unsigned at = count == size ? references[i] : references[0] + i;
        values[i] = at == Y || at == Y + 1 ? 2 * self->reals[at - Y + X] : self->reals[at];
    }
    return 0;
}

static int set(tanks *self, const unsigned *references, size_t count, const double *values)
{
    for (size_t i = 0; i < count; i++) self->reals[references[i]] = values[i];
    return 0;
}

void *fmi2Instantiate(char *name, int type, char *guid, char *folder, log2_t *callbacks)
{
    return make(callbacks[0], NULL);
}
int fmi2DoStep(tanks *self, double time, double length) { return step(self, time, length); }
int fmi2GetReal(tanks *self, unsigned *r, size_t n, double *v) { return get(self, r, n, v, n); }
int fmi2SetReal(tanks *self, unsigned *r, size_t n, double *v) { return set(self, r, n, v); }
int fmi2SetInteger(tanks *self, unsigned *r, size_t n, int *v) { return self->how = *v, 0; }
int fmi2SetDebugLogging(tanks *self, int on, size_t n, const char **c) { return heed(self, on, n, c); }
int fmi2GetRealStatus(tanks *self, int kind, double *v) { return *v = self->time, 0; }
int fmi2GetBooleanStatus(tanks *self, int kind, int *v) { return *v = self->how == END, 0; }

void *fmi3InstantiateCoSimulation(char *name, char *token, char *folder, _Bool a, _Bool b, _Bool c,
                                  _Bool d, void *needed, size_t count, void *environment, log3_t log)
{
    return make(NULL, log);
}
int fmi3DoStep(tanks *self, double time, double length, _Bool final, _Bool *event, _Bool *end,
               _Bool *early, double *reached)
{
    *end = time >= self->reals[FAILS] && self->how == END;
    *early = self->how == EARLY && length > 1e-3;
    int status = step(self, time, *early ? 1e-3 : length);
    return *reached = self->time, status;
}
int fmi3SetDebugLogging(tanks *self, _Bool on, size_t n, const char **c) { return heed(self, on, n, c); }
int fmi3EnterConfigurationMode(tanks *self) { return self->configuring = 1, 0; }
int fmi3ExitConfigurationMode(tanks *self) { return self->configuring = 0, 0; }
int fmi3SetUInt64(tanks *self) { return self->configuring ? 0 : 3; }
int fmi3GetFloat64(tanks *self, unsigned *r, size_t n, double *v, size_t size)
{
    return get(self, r, n, v, size);
}
int fmi3SetFloat64(tanks *self, unsigned *r, size_t n, double *v) { return set(self, r, n, v); }
int fmi3SetInt32(tanks *self, unsigned *r, size_t n, int *v) { return self->how = *v, 0; }
