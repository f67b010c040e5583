#!/bin/sh
# A Python service with sessions, of which the recent ones are busy. The oldest is checked and ended when a new one begins.
# usage: python.sh [SESSIONS [REQUESTS]]
exec /usr/bin/python3 -c '
import os, random, sys

count, requests = map(int, sys.argv[1:])
random.seed(1)
sessions = {}
newest = -1


def begin():
    global newest
    newest += 1
    sessions[newest] = bytearray(b"%010d" % newest * 300)


def check(number, session):
    if int(session[-10:]) != number:
        sys.exit(f"session {number} is wrong")


def serve(requests):
    for request in range(requests):
        if request % 8 == 0:
            check(newest - count + 1, sessions.pop(newest - count + 1))
            begin()
        number = newest - int(count * random.random() ** 1.5)
        check(number, sessions[number])
        sessions[number][request % 1000] = 48


os.system("vssd-mark setup")
for _ in range(count):
    begin()
serve(requests // 2)
os.system("vssd-mark steady")
serve(requests)
os._exit(0)
' "${1:-25000}" "${2:-30000}"
