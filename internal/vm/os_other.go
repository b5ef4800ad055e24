//go:build !linux

package vm

import (
	"errors"
	"os"
	"os/exec"
)

func dieWithParent(*exec.Cmd) {}

func tryLock(*os.File) (bool, error) { return false, errors.New("guests are built on Linux only") }
