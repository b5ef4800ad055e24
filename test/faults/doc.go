// Package faults holds the tests that fail, or kill ovc at, each of its calls on
// files in turn. They run the real binary under a seccomp filter, which needs Linux 5.8.
package faults
