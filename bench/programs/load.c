/* The load generator: keeps CONNECTIONS requests under way on a unix socket for SECONDS.
 *
 * Usage: load SOCKET CONNECTIONS SECONDS FIRST < REQUESTS
 * A line of REQUESTS is "PATH" for a GET, or "PATH BODY" for a POST. Request number N, from FIRST,
 * is line N modulo their count, with "&serial=N" after its path. For each, a line "N STATUS START
 * END" is printed, in microseconds. The status is 0 if no whole response came. */
#include <err.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

enum { MAX_CONNECTIONS = 64, MAX_LINES = 1 << 20, MAX_MESSAGE = 1 << 17, PATIENCE_MS = 90000 };

typedef struct {
    long serial;
    long start;
    size_t received;
    char response[MAX_MESSAGE];
} exchange;

static struct sockaddr_un address = {.sun_family = AF_UNIX};
static char *lines[MAX_LINES];
static long line_count;
static exchange exchanges[MAX_CONNECTIONS];
static struct pollfd sockets[MAX_CONNECTIONS];

static long microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static void read_requests(void)
{
    for (size_t capacity = 0; getline(&lines[line_count], &capacity, stdin) > 0; capacity = 0) {
        lines[line_count][strcspn(lines[line_count], "\n")] = '\0';
        if (++line_count == MAX_LINES)
            errx(2, "there must be fewer than %d requests", MAX_LINES);
    }
    if (line_count == 0)
        errx(2, "there are no requests on standard input");
}

/* Connects first if *socket_fd is -1. */
static void send_request(int *socket_fd, long serial)
{
    if (*socket_fd < 0) {
        *socket_fd = socket(AF_UNIX, SOCK_STREAM, 0);
        if (*socket_fd < 0 || connect(*socket_fd, (struct sockaddr *)&address, sizeof address) != 0)
            err(1, "%s", address.sun_path);
    }
    const char *line = lines[serial % line_count];
    int path_length = (int)strcspn(line, " ");
    const char *body = line[path_length] ? line + path_length + 1 : "";
    static char request[MAX_MESSAGE];
    int length = snprintf(request, sizeof request,
                          "%s %.*s&serial=%ld HTTP/1.1\r\nHost: localhost\r\n"
                          "Content-Length: %zu\r\n\r\n%s",
                          *body ? "POST" : "GET", path_length, line, serial, strlen(body), body);
    if (length >= MAX_MESSAGE)
        errx(2, "a request is longer than %d bytes", MAX_MESSAGE);
    /* A failure shows as a response that never becomes whole. */
    (void)send(*socket_fd, request, (size_t)length, MSG_NOSIGNAL);
}

/* Returns the status once the response has ended, and -1 until then. Leaves *socket_fd at -1 if
 * the connection cannot be used again. */
static int receive(int *socket_fd, exchange *self)
{
    int status = 0;
    bool closes = true;
    ssize_t count =
        read(*socket_fd, self->response + self->received, MAX_MESSAGE - 1 - self->received);
    if (count > 0) {
        self->received += (size_t)count;
        self->response[self->received] = '\0';
        const char *end = strstr(self->response, "\r\n\r\n");
        if (!end)
            return -1;
        size_t head = (size_t)(end - self->response) + 4;
        const char *length = memmem(self->response, head, "Content-Length:", 15);
        if (length && self->received < head + strtoul(length + 15, NULL, 10))
            return -1;
        /* Only a server's own error pages lack a length. */
        closes = !length || memmem(self->response, head, "Connection: close", 17);
        status = (int)strtol(self->response + strlen("HTTP/1.1"), NULL, 10);
    }
    if (closes) {
        close(*socket_fd);
        *socket_fd = -1;
    }
    return status;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(2, "usage: load SOCKET CONNECTIONS SECONDS FIRST < REQUESTS");
    if (snprintf(address.sun_path, sizeof address.sun_path, "%s", argv[1]) >=
        (int)sizeof address.sun_path)
        errx(2, "%s: the path is too long for a socket", argv[1]);
    long connections = strtol(argv[2], NULL, 10);
    long duration = (long)(strtod(argv[3], NULL) * 1e6);
    long serial = strtol(argv[4], NULL, 10);
    if (connections < 1 || connections > MAX_CONNECTIONS || serial < 0)
        errx(2, "CONNECTIONS must be from 1 to %d, and FIRST at least 0", MAX_CONNECTIONS);
    read_requests();

    long origin = microseconds();
    for (int i = 0; i < connections; i++) {
        sockets[i] = (struct pollfd){.fd = -1, .events = POLLIN};
        exchanges[i].serial = serial;
        send_request(&sockets[i].fd, serial++);
    }
    for (long busy = connections; busy > 0;) {
        if (poll(sockets, (nfds_t)connections, PATIENCE_MS) <= 0)
            errx(1, "%s: no response in %d seconds", address.sun_path, PATIENCE_MS / 1000);
        for (int i = 0; i < connections; i++) {
            exchange *self = &exchanges[i];
            int status = sockets[i].revents ? receive(&sockets[i].fd, self) : -1;
            if (status < 0)
                continue;
            long now = microseconds() - origin;
            printf("%ld %d %ld %ld\n", self->serial, status, self->start, now);
            if (now < duration) {
                self->serial = serial;
                self->start = now;
                self->received = 0;
                send_request(&sockets[i].fd, serial++);
            } else {
                sockets[i].fd = -1;
                busy--;
            }
        }
    }
    return fflush(stdout) != 0;
}
