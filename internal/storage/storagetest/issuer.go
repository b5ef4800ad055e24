package storagetest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// Issuer is the token service of a registry. It gives the User all that is asked for.
type Issuer struct {
	URL string
	// Issued counts the tokens that it has served.
	Issued atomic.Int64

	t           testing.TB
	key         *ecdsa.PrivateKey
	certificate []byte
}

// NewIssuer starts an Issuer, which ends with the test.
func NewIssuer(t testing.TB) *Issuer {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	i := &Issuer{t: t, key: key}
	own := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(24 * time.Hour), IsCA: true, BasicConstraintsValid: true}
	i.certificate, err = x509.CreateCertificate(rand.Reader, own, own, key.Public(), key)
	must(t, err)
	server := httptest.NewServer(i)
	t.Cleanup(server.Close)
	i.URL = server.URL
	return i
}

func (i *Issuer) bundle() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.certificate})
}

func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if user, password, _ := r.BasicAuth(); user != User || password != Password {
		http.Error(w, fmt.Sprintf(`{"errors": [{"code": "UNAUTHORIZED", "message": "%s is wrong"}]}`, password), http.StatusUnauthorized)
		return
	}
	i.Issued.Add(1)
	fmt.Fprintf(w, `{"token": %q}`, i.Token(time.Now().Add(time.Hour), r.URL.Query()["scope"]...))
}

// Token returns a token for scopes such as repository:app:pull,push.
func (i *Issuer) Token(expiry time.Time, scopes ...string) string {
	var access []string
	for _, scope := range scopes {
		if fields := strings.Split(scope, ":"); len(fields) == 3 {
			access = append(access, fmt.Sprintf(`{"type": %q, "name": %q, "actions": ["%s"]}`, fields[0], fields[1], strings.ReplaceAll(fields[2], ",", `","`)))
		}
	}
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode(fmt.Appendf(nil, `{"typ": "JWT", "alg": "ES256", "x5c": [%q]}`, base64.StdEncoding.EncodeToString(i.certificate))) + "." +
		encode(fmt.Appendf(nil, `{"iss": "test", "aud": "test", "sub": %q, "exp": %d, "access": [%s]}`, User, expiry.Unix(), strings.Join(access, ",")))
	hash := sha256.Sum256([]byte(signed))
	r, s, err := ecdsa.Sign(rand.Reader, i.key, hash[:])
	if err != nil {
		i.t.Error(err)
		return ""
	}
	return signed + "." + encode(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
}
