/* Preloaded into the tests' JACK servers and clients, so that several rigs can run side by side.
 *
 * JACK names a client's socket without its server, so two clients called PortAudio get each other's
 * messages. And all servers share one metadata database, which each deletes when it ends. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

enum { UNIX_FAMILY = 1 }; /* <sys/socket.h> would declare bind and connect with other types */

static int with_own_name(const char *function, int socket, const struct sockaddr_un *address, unsigned size) {
    int (*real)(int, const void *, unsigned) = dlsym(RTLD_NEXT, function);
    if (size != sizeof *address || strncmp(address->sun_path, "/dev/shm/jack_", 14))
        return real(socket, address, size);
    /* An abstract name, which leaves no file behind. */
    struct sockaddr_un own = {UNIX_FAMILY, ""};
    snprintf(own.sun_path + 1, sizeof own.sun_path - 1, "%.30s%.70s", getenv("JACK_DEFAULT_SERVER"),
             address->sun_path);
    return real(socket, &own, sizeof own);
}

int bind(int socket, const void *address, unsigned size) { return with_own_name("bind", socket, address, size); }

int connect(int socket, const void *address, unsigned size) {
    return with_own_name("connect", socket, address, size);
}

int db_env_create(void **environment, unsigned flags) {
    (void)environment, (void)flags;
    return ENOTSUP;
}
