/* Hands a card's inputs to Python, for `ancd listen`. */
#include "ancd.h"
#include "base/queue.h"

struct ancd_tap {
    struct pool *pool;
    struct queue *frames;
};

static void *build(struct pool *pool, const void *any_sizes) {
    const int *sizes = any_sizes;
    ancd_tap *tap = pool_take(pool, 1, sizeof *tap);
    *tap = (ancd_tap){pool, queue_create(pool, sizes[1], sizes[0] * sizeof(float))};
    return tap;
}

ancd_tap *ancd_tap_create(int channels, int frames) { return pool_build(build, (int[]){channels, frames}); }

void ancd_tap_destroy(ancd_tap *tap) { pool_release(tap->pool); }

int ancd_tap_callback(const void *input, void *output, unsigned long frames, const void *time,
                      unsigned long flags, void *any_tap) {
    ancd_tap *tap = any_tap;
    (void)output, (void)time, (void)flags;
    for (unsigned long frame = 0; input && frame < frames; frame++)
        queue_put(tap->frames, (const char *)input + frame * tap->frames->item_size);
    return 0; /* paContinue */
}

int ancd_tap_read(ancd_tap *tap, float *frames, int most) {
    int count = 0;
    while (count < most && queue_get(tap->frames, (char *)frames + count * tap->frames->item_size)) count++;
    return count;
}
