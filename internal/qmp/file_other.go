//go:build !unix

package qmp

import (
	"errors"
	"net"
	"os"
)

func sendWithFile(*net.UnixConn, []byte, *os.File) error { return errors.ErrUnsupported }
