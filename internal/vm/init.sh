#!/bin/busybox sh
# shellcheck shell=dash
# Process 1 of the small guest. The kernel passes it mount_options, if there is a disk.
export PATH=/bin:/usr/bin
/bin/busybox mkdir -p /dev /proc /sys /tmp /mnt
/bin/busybox --install -s /bin 2>/dev/null ||
	for applet in $(/bin/busybox --list); do /bin/busybox ln -s busybox "/bin/$applet"; done

# If this script ends the kernel panics, which the harness reports at once.
set -e
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
if [ -n "${mount_options-}" ]; then
	# What a module depends on varies between releases, so go round until all are in.
	for _ in 1 2 3 4; do
		for module in /modules/*.ko*; do
			if [ -e "$module" ] && insmod "$module" 2>/dev/null; then rm "$module"; fi
		done
	done
	mount -t ext4 -o "$mount_options" /dev/vda1 /mnt
fi
set +e

# Kernel messages would land in the middle of a command's output.
echo 1 >/proc/sys/kernel/printk
# Without line editing, a command may be of any length.
stty -echo -icanon

stop() {
	kill -KILL -1
	# Killed processes take a moment to let go of their files.
	while grep -q ' /mnt ' /proc/mounts && ! umount /mnt; do sleep 1; done
	"$1" -f
}
trap 'stop poweroff' USR2
trap 'stop reboot' TERM

# With the console as its script, the shell does not prompt.
sh /dev/console &
echo 'the small guest is ready'
while :; do
	sleep 1000 &
	wait $!
done
