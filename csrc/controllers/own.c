/* A user's algorithm: functions from outside, fed with the regression's signals. None of their mistakes
 * reaches a loudspeaker: after a fault they are not called again, and the output is zero. */
#define _POSIX_C_SOURCE 200809L
#include <time.h>

#include "base/queue.h"
#include "controllers/own.h"
#include "controllers/regression.h"

enum { TURNS_BETWEEN_CHECKS = 16384, RETURNED_NONE = -2 };

struct own {
    ancd_controller base;
    struct regression regression;
    ancd_rule_spec rule;
    void *state, *first_state;
    double *w, *r, *x; /* without the padding; unused where there is only one block to point at */
    double began;      /* the thread's CPU time at this call's first check, or 0 */
    struct queue *traces, *offered_state; /* for Python */
    jmp_buf escape;
};

/* The rule's loops call this from their own code, never from within a library, so no lock is held. */
static void check_time(void *any_self) {
    struct own *self = any_self;
    struct timespec clock;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &clock);
    double now = (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
    if (!self->began) self->began = now;
    if (now - self->began > self->rule.patience) longjmp(self->escape, 1);
    self->rule.watch->turns_left = TURNS_BETWEEN_CHECKS;
}

static void fail(struct own *self, int cause) {
    self->base.fault = (ancd_fault){cause, (int)self->rule.watch->line};
    controller_load_weights(&self->base, NULL);
}

/* The same as `exception_cause` in ancd/native/rule.py. */
static int exception_cause(const ancd_rule_exception *exception) {
    uint32_t hash = 0;
    for (int i = 0; exception && i < exception->size; i++) hash = 31 * hash + exception->text[i];
    return ANCD_FAULT_EXCEPTION + (int)(hash >> 2);
}

static bool call(struct own *self, ancd_rule_function *function, double *w, const double *history, double *first,
                 double *second) {
    const ancd_rule_exception *exception = NULL;
    void *result;
    if (self->base.weights_replaced) memcpy(self->state, self->first_state, self->rule.state_bytes);
    self->base.weights_replaced = false;
    *self->rule.watch = (ancd_rule_watch){0, TURNS_BETWEEN_CHECKS, check_time, self};
    self->began = 0;
    if (setjmp(self->escape)) {
        fail(self, ANCD_FAULT_ENDLESS);
        return false;
    }
    int status = function(&result, &exception, self->state, w, history, first, second);
    if (status && status != RETURNED_NONE) fail(self, exception_cause(exception));
    return !self->base.fault.cause;
}

static const double *side_by_side(double *rows, const struct delay_line *lines, int count, int taps) {
    if (count == 1) return lines->newest;
    for (int i = 0; i < count; i++) memcpy(rows + (size_t)i * taps, lines[i].newest, taps * sizeof(double));
    return rows;
}

static void copy_blocks(const ancd_controller *base, double *to, size_t to_stride, const double *from,
                        size_t from_stride) {
    for (int block = 0; to != from && block < base->blocks; block++)
        memcpy(to + block * to_stride, from + block * from_stride, base->taps * sizeof(double));
}

static void make_output(ancd_controller *base, double *control) {
    struct own *self = (struct own *)base;
    if (!self->rule.output) {
        for (int i = 0; i < base->speakers; i++) control[i] = controller_filter(base, i, base->reference);
    } else if (!base->fault.cause) {
        memset(control, 0, base->speakers * sizeof *control);
        copy_blocks(base, self->w, base->taps, base->weights[0], base->stride);
        call(self, self->rule.output, self->w, side_by_side(self->x, base->reference, base->references, base->taps),
             control, NULL);
    }
    for (int i = 0; i < base->speakers && !base->fault.cause; i++)
        if (!(fabs(control[i]) < self->rule.ceiling))
            fail(self, isfinite(control[i]) ? ANCD_FAULT_RUNAWAY : ANCD_FAULT_NAN_OUTPUT);
    if (base->fault.cause) memset(control, 0, base->speakers * sizeof *control);
}

static void create(ancd_controller *base, const ancd_controller_spec *spec) {
    struct own *self = (struct own *)base;
    size_t weights = (size_t)base->blocks * base->taps;
    self->regression = regression_create(base, spec, false);
    self->rule = spec->rule;
    self->state = pool_take(base->pool, self->rule.state_bytes, 1);
    self->first_state = pool_take(base->pool, self->rule.state_bytes, 1);
    memcpy(self->first_state, spec->rule.state, self->rule.state_bytes);
    memcpy(self->state, spec->rule.state, self->rule.state_bytes);
    base->weights[0] = pool_doubles(base->pool, controller_weight_count(base));
    self->traces = queue_create(base->pool, self->rule.trace_count ? self->rule.trace_rows : 1,
                                (1 + self->rule.trace_count) * sizeof(double));
    self->offered_state = queue_create(base->pool, 1, self->rule.state_bytes);
    base->make_output = make_output;
    self->w = base->blocks == 1 ? base->weights[0] : pool_doubles(base->pool, weights);
    self->r = pool_doubles(base->pool, base->mics * weights);
    self->x = pool_doubles(base->pool, (size_t)base->references * base->taps);
}

static void adapt(ancd_controller *base, const double *played, const double *error, bool learn) {
    struct own *self = (struct own *)base;
    double e[ANCD_MAX_CHANNELS], d[ANCD_MAX_CHANNELS];
    regression_step(&self->regression, base, played, error);
    if (!learn || base->fault.cause) return;
    for (int mic = 0; mic < base->mics; mic++) {
        e[mic] = error[mic];
        d[mic] = -self->regression.target[mic];
    }
    const double *r = side_by_side(self->r, self->regression.filtered, base->mics * base->blocks, base->taps);
    copy_blocks(base, self->w, base->taps, base->weights[0], base->stride);
    if (!call(self, self->rule.update, self->w, r, e, d)) return;
    copy_blocks(base, base->weights[0], base->stride, self->w, base->taps);
    if (!isfinite(kernels.dot(base->weights[0], base->weights[0], (int)controller_weight_count(base))))
        fail(self, ANCD_FAULT_NAN_WEIGHTS);
}

void own_record_traces(ancd_controller *base, int64_t clock) {
    struct own *self = (struct own *)base;
    double *row = self->rule.trace_count ? queue_vacancy(self->traces) : NULL;
    if (!row) return;
    *row++ = (double)clock;
    for (int i = 0; i < self->rule.trace_count; i++) {
        union { int64_t whole; double fraction; } value;
        memcpy(&value, (char *)self->state + self->rule.traces[i].offset, sizeof value);
        row[i] = self->rule.traces[i].is_whole ? (double)value.whole : value.fraction;
    }
    queue_publish(self->traces);
}

void own_offer_state(ancd_controller *base) {
    struct own *self = (struct own *)base;
    queue_put(self->offered_state, self->state);
}

int own_read_traces(ancd_controller *base, double *rows, int most) {
    struct own *self = (struct own *)base;
    int count = 0;
    while (count < most && queue_get(self->traces, rows + (size_t)count * (1 + self->rule.trace_count))) count++;
    return count;
}

bool own_read_state(ancd_controller *base, void *state) { return queue_get(((struct own *)base)->offered_state, state); }

const struct controller_type own_controller = {"own", sizeof(struct own), create, adapt};
