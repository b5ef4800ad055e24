//go:build linux && (amd64 || arm64)

package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/test/internal/ovctest"
)

// asLauncher makes the test binary put on the filter and become the program that its arguments name.
const asLauncher = "OVC_TEST_AS_LAUNCHER"

func TestMain(m *testing.M) {
	if os.Getenv(asLauncher) != "" {
		fmt.Fprintln(os.Stderr, launch(os.Args[1:]))
		os.Exit(1)
	}
	ovctest.Main(m)
}

// launch sends the filter's listener over descriptor 3. It returns only if it fails.
func launch(args []string) error {
	filter := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}} // the call's number
	for number := range callKinds {
		filter = append(filter,
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uint32(number), Jf: 1},
			unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF})
	}
	filter = append(filter, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW})
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}

	runtime.LockOSThread()
	_ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0) // Clearing huge pages would be much of a run.
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	listener, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return errno
	}
	if err := errors.Join(unix.Sendmsg(3, []byte{0}, unix.UnixRights(int(listener)), nil, 0), unix.Close(3), unix.Close(int(listener))); err != nil {
		return err
	}
	return unix.Exec(args[0], args, os.Environ())
}

// notification and response are the kernel's seccomp_notif and seccomp_notif_resp.
type notification struct {
	ID            uint64
	Thread, Flags uint32
	Number        int32
	Arch          uint32
	Address       uint64
	Args          [6]uint64
}

type response struct {
	ID    uint64
	Value int64
	Error int32
	Flags uint32
}

// verdict is what becomes of a call: an error number, or one of these.
type verdict unix.Errno

const (
	proceed verdict = 0
	kill    verdict = 1 << 16
)

// outcome is how a program ended. The status of one that was killed is -1.
type outcome struct {
	status int
	stderr string
}

// trap runs a program in dir, and has judge decide on the calls of all its threads, one at a time.
func trap(t *testing.T, dir string, args []string, judge func(call) verdict) outcome {
	t.Helper()
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	defer func() { _ = unix.Close(ends[0]) }()
	theirs := os.NewFile(uintptr(ends[1]), "socket")

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "/proc/self/exe", args...)
	// A signal would make a waiting call start again, and so count twice. Collecting is a third of a run.
	cmd.Env = append(os.Environ(), asLauncher+"=1", "GODEBUG=asyncpreemptoff=1", "GOGC=off")
	cmd.Dir, cmd.Stderr, cmd.ExtraFiles = dir, &stderr, []*os.File{theirs}
	must(t, errors.Join(cmd.Start(), theirs.Close()))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait() // The status says it all.
	}()

	listener, err := receiveDescriptor(ends[0])
	if err != nil {
		<-ended
		testenv.Missing(t, fmt.Sprintf("seccomp's user notification (%v: %s)", err, &stderr))
	}
	defer func() { _ = unix.Close(listener) }()
	supervise(listener, cmd.Process, judge)
	if <-ended; ctx.Err() != nil {
		t.Fatalf("%q hangs\n%s", args, &stderr)
	}
	return outcome{cmd.ProcessState.ExitCode(), stderr.String()}
}

func receiveDescriptor(socket int) (int, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return 0, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:n])
	if err != nil || len(messages) == 0 {
		return 0, errors.New("the launcher sent no listener")
	}
	descriptors, err := unix.ParseUnixRights(&messages[0])
	if err != nil {
		return 0, err
	}
	return descriptors[0], nil
}

// supervise answers calls until the process is gone.
func supervise(listener int, process *os.Process, judge func(call) verdict) {
	for {
		ready := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
		if _, err := unix.Poll(ready, -1); err != unix.EINTR && ready[0].Revents&unix.POLLHUP != 0 {
			return
		}
		var n notification
		if ready[0].Revents&unix.POLLIN == 0 || ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, &n) != 0 {
			continue
		}
		switch v := judge(describe(&n)); v {
		case kill:
			_ = process.Kill()
			return
		case proceed:
			_ = ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, &response{ID: n.ID, Flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE})
		default:
			_ = ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, &response{ID: n.ID, Error: -int32(v)})
		}
	}
}

// ioctl fails with ENOENT if the calling thread has ended meanwhile.
func ioctl[T notification | response](listener int, request uintptr, arg *T) unix.Errno {
	for {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), request, uintptr(unsafe.Pointer(arg))); errno != unix.EINTR {
			return errno
		}
	}
}
