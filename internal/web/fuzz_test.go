package web

import (
	"net/http"
	"testing"
)

func FuzzRetryAfter(f *testing.F) {
	f.Add("4294967295", "")
	f.Add("Sat, 01 Jan 2000 00:00:09 GMT", "Sat, 01 Jan 2000 00:00:00 GMT")
	f.Add("Saturday, 01-Jan-00 00:00:00 GMT", "Fri Dec 31 23:59:59 9999")
	f.Fuzz(func(t *testing.T, value, date string) {
		if pause := retryAfter(http.Header{"Retry-After": {value}, "Date": {date}}); pause < 0 {
			t.Errorf("the pause is %v", pause)
		}
	})
}
