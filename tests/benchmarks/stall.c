/* Preloaded, it makes a disk that stalls: for one second in every three, writes under $STALLED_FOLDER wait. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static void stall(int descriptor)
{
    struct timespec now;
    struct stat about;
    char link[64], path[4096] = {0};
    const char *folder = getenv("STALLED_FOLDER");
    clock_gettime(CLOCK_MONOTONIC, &now);
    if (!folder || now.tv_sec % 3 || fstat(descriptor, &about) || !(S_ISREG(about.st_mode) || S_ISDIR(about.st_mode)))
        return;
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) < 0 || strncmp(path, folder, strlen(folder)))
        return;
    struct timespec end = {now.tv_sec + 1, 0};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, NULL))
        ;
}

#define STALLING(type, name, parameters, ...)             \
    type name parameters                                  \
    {                                                     \
        static type(*usual) parameters;                   \
        usual = usual ? usual : dlsym(RTLD_NEXT, #name);  \
        stall(descriptor);                                \
        return usual(__VA_ARGS__);                        \
    }

STALLING(ssize_t, write, (int descriptor, const void *data, size_t size), descriptor, data, size)
STALLING(ssize_t, pwrite64, (int descriptor, const void *data, size_t size, off64_t at), descriptor, data, size, at)
STALLING(int, fsync, (int descriptor), descriptor)
