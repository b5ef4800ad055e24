package vm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"ovc.example/ovc/internal/qmp"
	"ovc.example/ovc/internal/shell"
)

// startMigration runs "migrate" or "migrate-incoming" for everything but RAM
// that has a file of its own.
func (v *VM) startMigration(ctx context.Context, command, uri string) error {
	for _, step := range [][2]string{
		{"migrate-set-capabilities", fmt.Sprintf(`{"capabilities": [{"capability": "x-ignore-shared", "state": %t}]}`, !v.config.AnonymousRAM)},
		{"migrate-set-parameters", `{"max-bandwidth": 1099511627776}`},
		{command, `{"uri": ` + qmp.Quote(uri) + `}`},
	} {
		if _, err := v.monitor.Execute(ctx, step[0], step[1]); err != nil {
			return err
		}
	}
	return nil
}

func (v *VM) awaitMigration(ctx context.Context) error {
	for {
		migration, err := qmp.Query[struct {
			Status string
			Error  string `json:"error-desc"`
		}](ctx, v.monitor, "query-migrate", "")
		if err != nil {
			return err
		}
		switch migration.Status {
		case "completed":
			return nil
		case "failed", "cancelled":
			return fmt.Errorf("migration %s: %s", migration.Status, migration.Error)
		}
		if err := pause(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

func (v *VM) loadState(ctx context.Context, path string) error {
	if err := v.startMigration(ctx, "migrate-incoming", "exec:cat "+shell.Quote(path)); err != nil {
		return err
	}
	return v.awaitMigration(ctx)
}

// saveState takes the state over a socket. With "exec:cat", QEMU would report
// completion before the file is whole.
func (v *VM) saveState(ctx context.Context, path string) error {
	sink, err := newSocket()
	if err != nil {
		return err
	}
	defer sink.remove()
	if err := v.startMigration(ctx, "migrate", "unix:"+sink.path); err != nil {
		return err
	}
	conn, err := sink.accept(ctx, v.process)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer interruptOnDone(ctx, conn)()
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, conn)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return v.awaitMigration(ctx)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
