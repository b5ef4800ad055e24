//go:build !linux

package storagetest

import "syscall"

var mortal *syscall.SysProcAttr
