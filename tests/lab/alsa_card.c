/* A sound card as an ALSA plug-in, with the duct of delay_duct.h behind it. It puts PortAudio's own ALSA
 * code to work with no kernel driver. It moves on by a period only when both directions are ready, so it
 * has no xruns however busy the machine is.
 *
 * Each setting is a file that holds a number, in the folder that ANCD_TEST_CARD names, so that a test
 * can change it while ancd runs. alsa_rig.py lists them. */
#define _DEFAULT_SOURCE
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>

#include "delay_duct.h"

enum { CLOCK_SLACK = 96 }; /* frames by which the input's clock may fall behind */

struct side {
    snd_pcm_ioplug_t io;
    snd_pcm_uframes_t position;
    int is_running;
};

static struct side *sides[2]; /* by snd_pcm_stream_t, once they are set up */
static struct duct duct;
static struct line between_clocks[2];
static double lateness, drift, speed, due;

static const char *in_folder(const char *name) {
    static char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("ANCD_TEST_CARD"), name);
    return path;
}

static int setting(const char *name, int value) {
    FILE *file = fopen(in_folder(name), "r");
    if (!file) return value;
    if (fscanf(file, "%d", &value) != 1) value = 0;
    fclose(file);
    return value;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Frames to be read, or to be played. */
static snd_pcm_uframes_t waiting(const struct side *side) {
    return side->io.stream == SND_PCM_STREAM_CAPTURE ? side->position - side->io.appl_ptr
                                                     : side->io.appl_ptr - side->position;
}

static int is_ready(const struct side *side) {
    int records = side->io.stream == SND_PCM_STREAM_CAPTURE;
    return (records ? waiting(side) : side->io.buffer_size - waiting(side)) >= side->io.period_size;
}

static int32_t *next_frame(struct side *side) {
    int32_t *frames = snd_pcm_ioplug_mmap_areas(&side->io)->addr;
    return frames + side->position++ % side->io.buffer_size * side->io.channels;
}

/* What two clocks do to the loop: its delay changes steadily. */
static double made_late(struct line *line, double sample) {
    unsigned whole = (unsigned)lateness;
    double newer = delayed(line, sample, whole), older = line->past[(line->now - whole - 1) % LINE];
    return newer + (lateness - whole) * (older - newer);
}

static void advance(void) {
    struct side *speakers = sides[SND_PCM_STREAM_PLAYBACK], *mics = sides[SND_PCM_STREAM_CAPTURE];
    if (!mics || !mics->is_running || is_ready(mics)) return;
    if (speakers && (!speakers->is_running || is_ready(speakers))) return;
    due += mics->io.period_size / (speed * mics->io.rate);
    double early = due - now();
    if (early > 0.004) usleep((unsigned)(1e6 * early));
    for (unsigned frame = 0; frame < mics->io.period_size; frame++) {
        const int32_t *out = speakers ? next_frame(speakers) : (int32_t[]){0, 0};
        double played[2];
        for (int i = 0; i < 2; i++) played[i] = made_late(&between_clocks[i], out[i] / FULL_SCALE);
        lateness = fmax(lateness + drift, 0);
        duct_step(&duct, played, next_frame(mics));
    }
}

static int on_poll(snd_pcm_ioplug_t *io, struct pollfd *polled, unsigned count, unsigned short *events) {
    (void)polled, (void)count;
    advance();
    *events = is_ready(io->private_data) ? io->poll_events : 0;
    return 0;
}

static int on_hw_params(snd_pcm_ioplug_t *io, snd_pcm_hw_params_t *parameters) {
    (void)parameters;
    if (setting("hw_params_errno", 0)) return -setting("hw_params_errno", 0);
    if (io->rate > RATE && (int)io->channels > setting("channels_at_96k", 256)) return -EINVAL;
    FILE *file = fopen(in_folder("granted"), "w");
    fprintf(file, "%lu %lu\n", io->period_size, io->buffer_size);
    fclose(file);
    sides[io->stream] = io->private_data;
    if (!duct.log) duct_begin(&duct, in_folder("heard"), setting("fan", 0));
    drift = 1e-6 * setting("ppm", 0);
    lateness = setting("late_frames", drift < 0 ? CLOCK_SLACK : 0);
    speed = setting("speed", 1);
    return 0;
}

static int on_prepare(snd_pcm_ioplug_t *io) {
    ((struct side *)io->private_data)->position = 0;
    return 0;
}

static int on_start(snd_pcm_ioplug_t *io) {
    ((struct side *)io->private_data)->is_running = 1;
    due = now();
    return 0;
}

static int on_stop(snd_pcm_ioplug_t *io) {
    ((struct side *)io->private_data)->is_running = 0;
    return 0;
}

static snd_pcm_sframes_t on_pointer(snd_pcm_ioplug_t *io) { return ((struct side *)io->private_data)->position; }

static int on_close(snd_pcm_ioplug_t *io) {
    if (sides[io->stream] == io->private_data) sides[io->stream] = NULL;
    close(io->poll_fd);
    free(io->private_data);
    return 0;
}

static const snd_pcm_ioplug_callback_t CALLBACKS = {
    .hw_params = on_hw_params, .prepare = on_prepare, .start = on_start, .stop = on_stop, .drain = on_stop,
    .pointer = on_pointer, .poll_revents = on_poll, .close = on_close};

/* A device with a `capture` or a `playback` key in ALSA's config has that direction alone. */
SND_PCM_PLUGIN_DEFINE_FUNC(ancd_card) {
    static int openings;
    (void)root;
    int records = stream == SND_PCM_STREAM_CAPTURE;
    if (snd_config_search(conf, records ? "playback" : "capture", NULL) == 0) return -ENOENT;
    if (records && name && !strcmp(name, "default") && setting("default_capture_errno", 0))
        return -setting("default_capture_errno", 0);
    if (++openings > setting("good_openings", 0) && setting("open_errno", 0)) return -setting("open_errno", 0);

    struct side *side = calloc(1, sizeof *side);
    side->io = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "ancd's test card", .flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA,
        .poll_fd = open("/dev/null", O_RDWR), .poll_events = records ? POLLIN : POLLOUT, .mmap_rw = 1,
        .callback = &CALLBACKS, .private_data = side};
    int error = snd_pcm_ioplug_create(&side->io, name, stream, mode);
    if (error) return error;
    unsigned channels = setting("channels", 2), least = 4 * channels * setting("least_period", 16);
    snd_pcm_ioplug_t *io = &side->io;
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_ACCESS, 1, (unsigned[]){SND_PCM_ACCESS_MMAP_INTERLEAVED});
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_FORMAT, 1, (unsigned[]){SND_PCM_FORMAT_S32});
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_RATE, 2, (unsigned[]){RATE, 2 * RATE});
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_CHANNELS, channels, channels);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, least, 1 << 18);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIODS, setting("least_periods", 2), 64);
    *pcmp = io->pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(ancd_card)
