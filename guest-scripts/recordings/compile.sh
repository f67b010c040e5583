#!/bin/sh
# Builds the larger parts of newlib's C library with GCC, in its source tree in the current folder.
set -eu
tar --no-same-owner -xf "$1"
cd ./*/newlib/libc
cat >/tmp/rules <<'END'
CFLAGS = -O1 -g -w -MD -nostdinc -I include -isystem $(shell gcc -print-file-name=include)
PARTS = ctype search stdio stdlib string time
all: $(PARTS:=.a)
.SECONDEXPANSION:
.SECONDARY:
%.a: $$(patsubst $$(PERCENT).c,$$(PERCENT).o,$$(wildcard $$*/*.c))
	ar rcs $@ $(wildcard $^)
PERCENT = %
END
vssd-mark work
# A few files are for other platforms, and do not compile here.
make -si -f /tmp/rules >&2
echo "objects=$(find . -name '*.o' | wc -l)"
