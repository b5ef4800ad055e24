package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"ovc.example/ovc/synth/nbd"
)

// listenFlags say where and how an NBD server listens.
type listenFlags struct {
	socket, listen             string
	certificate, key, clientCA string
	allowInsecure              bool
}

func (f *listenFlags) addListening(cmd *cobra.Command) {
	pathFlag(cmd, &f.socket, "socket", "", "listen on this Unix socket, which only its owner can use")
	cmd.Flags().StringVar(&f.listen, "listen", "", "listen on this TCP `address`; with no host, as in :10809, on loopback")
	pathFlag(cmd, &f.certificate, "tls-cert", "", "require TLS, with this PEM certificate")
	pathFlag(cmd, &f.key, "tls-key", "", "the certificate's PEM key")
	pathFlag(cmd, &f.clientCA, "tls-client-ca", "", "admit only clients with a certificate from this PEM authority")
	cmd.Flags().BoolVar(&f.allowInsecure, "allow-insecure", false, "listen beyond loopback without TLS")
	cmd.MarkFlagsOneRequired("socket", "listen")
	cmd.MarkFlagsMutuallyExclusive("socket", "listen")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
}

// listener sets opts.TLS and starts to listen.
func (f listenFlags) listener(opts *nbd.Options) (_ net.Listener, err error) {
	if opts.TLS, err = f.tlsConfig(); err != nil {
		return nil, err
	}
	if f.socket != "" {
		return nbd.Listen("unix", f.socket, *opts)
	}
	host, port, err := net.SplitHostPort(f.listen)
	if err != nil {
		return nil, usagef("--listen takes an address such as 127.0.0.1:10809, and not %q", f.listen)
	}
	listener, err := nbd.Listen("tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), *opts)
	if errors.Is(err, nbd.ErrInsecure) {
		return nil, usagef("%w; give --tls-cert and --tls-key, or --allow-insecure", err)
	}
	return listener, err
}

func (f listenFlags) tlsConfig() (*tls.Config, error) {
	if f.certificate == "" {
		if f.clientCA != "" {
			return nil, usagef("--tls-client-ca needs --tls-cert and --tls-key")
		}
		return nil, nil
	}
	pair, err := tls.LoadX509KeyPair(f.certificate, f.key)
	if err != nil {
		return nil, fmt.Errorf("cannot use the certificate %s with the key %s: %w", f.certificate, f.key, err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}}
	if f.clientCA == "" {
		return config, nil
	}
	authority, err := os.ReadFile(f.clientCA)
	if err != nil {
		return nil, err
	}
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	if !config.ClientCAs.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("%s holds no PEM certificate", f.clientCA)
	}
	return config, nil
}

// uri is what NBD clients call the default export.
func (f listenFlags) uri(listener net.Listener) string {
	scheme := "nbd"
	if f.certificate != "" {
		scheme = "nbds"
	}
	if f.socket == "" {
		return scheme + "://" + listener.Addr().String()
	}
	path := f.socket
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	// Clients do not take + for a space.
	return scheme + "+unix:///?socket=" + strings.NewReplacer("%2F", "/", "+", "%20").Replace(url.QueryEscape(path))
}
