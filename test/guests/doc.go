// Package guests tests ovc against real Linux guests under QEMU. It has no code
// of its own. The slower tests run only with OVC_LONG=1:
//
//	OVC_LONG=1 go test -timeout 60m ./test/guests
package guests
