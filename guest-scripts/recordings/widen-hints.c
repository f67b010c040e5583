/*
 * Until May 2024 RocksDB gave F_SET_RW_HINT a 32-bit lifetime. Linux reads 64 bits, and refuses what it finds.
 * Preloaded, this passes on what RocksDB meant.
 */

#define _GNU_SOURCE
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

#define F_SET_RW_HINT 1036

int fcntl(int file, int command, void *argument)
{
	uint64_t lifetime = command == F_SET_RW_HINT ? *(uint32_t *)argument : 0;

	return syscall(SYS_fcntl, file, command, command == F_SET_RW_HINT ? &lifetime : argument);
}

int fcntl64(int file, int command, void *argument) __attribute__((alias("fcntl")));
