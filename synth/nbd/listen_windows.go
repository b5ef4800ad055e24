package nbd

import (
	"net"

	"golang.org/x/sys/windows"
)

const errRefused = windows.WSAECONNREFUSED

func listenPrivate(path string) (net.Listener, error) { return net.Listen("unix", path) }
