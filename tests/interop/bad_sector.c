/* Preloaded, it gives every file whose name has "failing" in it one sector that cannot be read. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

ssize_t read(int descriptor, void *buffer, size_t size) {
    char link[32], name[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, name, sizeof name - 1) > 0 && strstr(name, "failing")) {
        off_t sector = atol(getenv("BAD_SECTOR")) * 4096, position = lseek(descriptor, 0, SEEK_CUR);
        if (position < sector + 4096 && position + (off_t)size > sector) {
            errno = EIO;
            return -1;
        }
    }
    return syscall(SYS_read, descriptor, buffer, size);
}
