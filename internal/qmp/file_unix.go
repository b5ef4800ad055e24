//go:build unix

package qmp

import (
	"net"
	"os"
	"runtime"
	"syscall"
)

func sendWithFile(conn *net.UnixConn, request []byte, file *os.File) error {
	n, _, err := conn.WriteMsgUnix(request, syscall.UnixRights(int(file.Fd())), nil)
	runtime.KeepAlive(file)
	if err == nil && n < len(request) {
		_, err = conn.Write(request[n:])
	}
	return err
}
