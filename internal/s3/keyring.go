package s3

import (
	"context"
	"sync"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"ovc.example/ovc/internal/web"
)

// lastingKeysLife is how long keys that state no expiry are used before they are read again.
const lastingKeysLife = 5 * time.Minute

// keyring holds the current keys. They are empty for anonymous requests.
// No one waits for new keys while the old ones will do.
type keyring struct {
	retrieve func(context.Context) (credentials.Value, error)

	mu      sync.Mutex
	keys    credentials.Value
	renewAt time.Time // zero until there are keys
	renewal *renewal  // the one under way, if any
}

// renewal is one call of retrieve, which all who need keys share.
type renewal struct {
	cancel  context.CancelFunc
	waiters int // under the keyring's mutex

	done chan struct{} // closed once the fields below are set
	keys credentials.Value
	err  error
}

func (k *keyring) get(ctx context.Context) (credentials.Value, error) { return k.other(ctx, nil) }

// replace reports whether there are other keys to try than those that a server rejected.
func (k *keyring) replace(ctx context.Context, rejected credentials.Value) bool {
	keys, err := k.other(ctx, &rejected)
	keys.Expiration = rejected.Expiration
	return err == nil && keys != rejected
}

// other returns the current keys, or new ones if those have expired or are the rejected, which may be nil.
func (k *keyring) other(ctx context.Context, rejected *credentials.Value) (credentials.Value, error) {
	k.mu.Lock()
	keys, now := k.keys, time.Now()
	usable := !k.renewAt.IsZero() && (keys.Expiration.IsZero() || now.Before(keys.Expiration)) && (rejected == nil || *rejected != keys)
	if k.renewal == nil && (!usable || !now.Before(k.renewAt)) {
		k.renewal = k.renew(ctx)
	}
	r := k.renewal
	if usable {
		k.mu.Unlock()
		return keys, nil
	}
	r.waiters++
	k.mu.Unlock()
	select {
	case <-r.done:
		return r.keys, r.err
	case <-ctx.Done():
		k.leave(r, context.Cause(ctx))
		return credentials.Value{}, context.Cause(ctx)
	}
}

// leave ends a renewal when its last waiter gives up for good.
func (k *keyring) leave(r *renewal, cause error) {
	_, willReturn := web.IsTransient(cause)
	k.mu.Lock()
	r.waiters--
	abandoned := r.waiters == 0 && !willReturn && k.renewal == r
	if abandoned {
		k.renewal = nil
	}
	k.mu.Unlock()
	if abandoned {
		r.cancel()
		<-r.done
	}
}

// renew starts a renewal, which outlives the request that it is started for.
func (k *keyring) renew(ctx context.Context) *renewal {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	r := &renewal{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		defer cancel()
		r.keys, r.err = k.retrieve(ctx)
		k.mu.Lock()
		defer k.mu.Unlock()
		if k.renewal != r {
			return
		}
		k.renewal = nil
		if r.err == nil {
			k.keys = r.keys
		} else if k.renewAt.IsZero() {
			return
		}
		now := time.Now()
		k.renewAt = now.Add(lastingKeysLife)
		if !k.keys.Expiration.IsZero() {
			k.renewAt = now.Add(k.keys.Expiration.Sub(now) / 2)
		}
	}()
	return r
}
