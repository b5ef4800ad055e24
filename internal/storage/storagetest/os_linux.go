package storagetest

import "syscall"

// mortal makes a server die with a test that is killed.
var mortal = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
