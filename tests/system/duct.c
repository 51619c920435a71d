/* A duct on the far side of ALSA's loopback card, cheap enough for an emulated CPU.
 *
 *   duct DEVICE LOG [fan]
 *
 * Output 1 makes the noise, output 2 cancels it, and input 1 is the error microphone. With `fan`, the
 * duct makes its own noise, output 1 cancels it, and input 2 is a reference microphone.
 * Each second adds a line to LOG: the power heard, the power without control, and each output's peak. */
#define _DEFAULT_SOURCE
#include <alsa/asoundlib.h>
#include <math.h>
#include <sched.h>

enum { RATE = 48000, PERIOD = 192, PERIODS = 6, LINE = 8192, ECHO = 950 };
static const double FULL_SCALE = 2147483648.0;

struct line {
    double past[LINE];
    unsigned now;
};

static double delayed(struct line *line, double sample, unsigned frames) {
    line->past[++line->now % LINE] = sample;
    return line->past[(line->now - frames) % LINE];
}

/* A round trip between the two ends. */
static double ringing(struct line *line, double sample) {
    return delayed(line, sample - 0.4 * line->past[(line->now - ECHO) % LINE], 0);
}

static double hiss(void) {
    static unsigned state = 1;
    state = state * 1664525u + 1013904223u;
    return 3e-4 * ((double)(state >> 8) / (1 << 23) - 1);
}

static snd_pcm_t *open_side(const char *device, snd_pcm_stream_t stream) {
    snd_pcm_t *pcm;
    snd_pcm_hw_params_t *wanted;
    snd_pcm_hw_params_alloca(&wanted);
    if (snd_pcm_open(&pcm, device, stream, 0) || snd_pcm_hw_params_any(pcm, wanted) < 0 ||
        snd_pcm_hw_params_set_access(pcm, wanted, SND_PCM_ACCESS_RW_INTERLEAVED) ||
        snd_pcm_hw_params_set_format(pcm, wanted, SND_PCM_FORMAT_S32_LE) ||
        snd_pcm_hw_params_set_channels(pcm, wanted, 2) || snd_pcm_hw_params_set_rate(pcm, wanted, RATE, 0) ||
        snd_pcm_hw_params_set_period_size(pcm, wanted, PERIOD, 0) ||
        snd_pcm_hw_params_set_periods(pcm, wanted, PERIODS, 0) || snd_pcm_hw_params(pcm, wanted))
        exit(1);
    return pcm;
}

int main(int count, char **arguments) {
    static struct line travel[3], echo[2];
    static int32_t in[2 * PERIOD], out[2 * PERIOD];
    static double fan[RATE];
    if (count < 3) return 2;
    const int has_fan = count > 3;
    for (int i = 0; has_fan && i < RATE; i++)
        fan[i] = 0.04 * sin(2 * M_PI * 120 * i / RATE) + 0.02 * sin(2 * M_PI * 240 * i / RATE);
    sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 90});
    snd_pcm_t *speakers = open_side(arguments[1], SND_PCM_STREAM_CAPTURE);
    snd_pcm_t *mics = open_side(arguments[1], SND_PCM_STREAM_PLAYBACK);
    FILE *log = fopen(arguments[2], "a");
    for (int i = 0; i < 3; i++) snd_pcm_writei(mics, out, PERIOD);

    for (;;) {
        double heard = 0, uncontrolled = 0, peaks[2] = {0};
        for (int frame = 0; frame < RATE; frame += PERIOD) {
            if (snd_pcm_readi(speakers, in, PERIOD) != PERIOD) return 1;
            for (int i = 0; i < PERIOD; i++) {
                double played[2] = {in[2 * i] / FULL_SCALE, in[2 * i + 1] / FULL_SCALE};
                double source = has_fan ? fan[frame + i] : played[0], control = played[!has_fan];
                double noise = ringing(&echo[0], delayed(&travel[0], source, 460));
                double sound = noise + ringing(&echo[1], delayed(&travel[1], control, 60));
                double reference = source + 0.3 * delayed(&travel[2], control, 400);
                out[2 * i] = (int32_t)(fabs(sound) < 0.999 ? (sound + hiss()) * FULL_SCALE : copysign(FULL_SCALE - 1, sound));
                out[2 * i + 1] = (int32_t)((reference + hiss()) * FULL_SCALE);
                heard += sound * sound;
                uncontrolled += noise * noise;
                for (int j = 0; j < 2; j++)
                    if (fabs(played[j]) > peaks[j]) peaks[j] = fabs(played[j]);
            }
            if (snd_pcm_writei(mics, out, PERIOD) != PERIOD) return 1;
        }
        fprintf(log, "%g %g %g %g\n", heard / RATE, uncontrolled / RATE, peaks[0], peaks[1]);
        fflush(log);
    }
}
