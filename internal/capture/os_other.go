//go:build !unix

package capture

import (
	"errors"
	"net"
	"os"
)

func socketPair() (net.Conn, *os.File, error) {
	return nil, nil, errors.New("a capture passes sockets to QEMU, which works on Linux and macOS only")
}
