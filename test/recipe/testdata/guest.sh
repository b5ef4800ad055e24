# shellcheck shell=bash
# What docs/early-start.md leaves to its reader, for the small guest.
set -euo pipefail

# in_guest COMMAND [SECONDS]: run a command in the shell on the console. One that
# gets no answer in time fails.
in_guest() {
	local marker=done$RANDOM line status=1 to from
	coproc socat - unix-connect:console.sock,retry=600,interval=0.1
	exec {to}>&"${COPROC[1]}" {from}<&"${COPROC[0]}"
	local console=$COPROC_PID
	echo "$1; echo $marker''=\$?" >&"$to"
	while read -r -t "${2:-300}" line <&"$from"; do
		line=${line%$'\r'}
		if [[ $line == *"$marker="* ]]; then
			status=${line##*=}
			break
		fi
		echo "guest: $line"
	done
	exec {to}>&- {from}<&-
	kill "$console" || true
	wait "$console" || true
	return "$status"
}

await_boot() {
	for _ in {1..300}; do
		if in_guest true 1; then return; fi
	done
	return 1
}

# The application is a process that knows two digests: of a file in memory alone,
# and of one on the disk alone.
install_app() {
	in_guest 'head -c 3000000 /dev/urandom >/tmp/a && head -c 3000000 /dev/urandom >/mnt/b && head -c 9000000 /dev/urandom >/mnt/unused'
	in_guest 'sums=$(md5sum /tmp/a /mnt/b) && sync && echo 3 >/proc/sys/vm/drop_caches'
}

ask_app() {
	in_guest 'echo "$sums" | md5sum -c - && cp /tmp/a /mnt/c && sync && ! dmesg | grep -E "BUG|Oops|error"'
}
