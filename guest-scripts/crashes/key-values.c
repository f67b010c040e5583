/*
 * Puts numbered values into LevelDB, or with -DROCKSDB into RocksDB, or checks that those which were acknowledged are there.
 * usage: key-values unsafe|safe|check
 */

/* The two have the same calls under their own prefixes. */
#ifdef ROCKSDB
#include <rocksdb/c.h>
#define DB(name) rocksdb_##name
#else
#include <leveldb/c.h>
#define DB(name) leveldb_##name
#endif

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define VALUES 60

static char key[16], value[3000], *error;

static void stop_on_error(void)
{
	if (error) {
		fprintf(stderr, "%s\n", error);
		exit(1);
	}
}

static void make(int number)
{
	snprintf(key, sizeof(key), "%d", number);
	srand(number);
	for (size_t at = 0; at < sizeof(value); at++)
		value[at] = rand();
}

static int check(DB(t) *database)
{
	FILE *acknowledged = fopen(getenv("VSSD_ACKNOWLEDGED"), "r");
	size_t length;
	int number;

	while (fscanf(acknowledged, "%d", &number) == 1) {
		make(number);
		char *found = DB(get)(database, DB(readoptions_create)(), key, strlen(key), &length, &error);

		stop_on_error();
		if (!found || length != sizeof(value) || memcmp(found, value, length)) {
			fprintf(stderr, "value %d was acknowledged, and is gone\n", number);
			return 1;
		}
	}
	return 0;
}

int main(int count, char **arguments)
{
	DB(options_t) *options = DB(options_create)();
	DB(writeoptions_t) *writing = DB(writeoptions_create)();
	DB(t) *database;

	if (count != 2 || chdir(getenv("VSSD_MOUNT")))
		return 2;
	DB(options_set_create_if_missing)(options, 1);
	/* So small that the log is replaced and tables are written. */
	DB(options_set_write_buffer_size)(options, 64 << 10);
	database = DB(open)(options, "db", &error);
	stop_on_error();
	if (!strcmp(arguments[1], "check"))
		return check(database);

	DB(writeoptions_set_sync)(writing, !strcmp(arguments[1], "safe"));
	for (int number = 1; number <= VALUES; number++) {
		make(number);
		DB(put)(database, writing, key, strlen(key), value, sizeof(value), &error);
		stop_on_error();
		dprintf(STDOUT_FILENO, "%d\n", number);
	}
	DB(close)(database);
	return 0;
}
