package node

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// maxCalls bounds the nodes that are asked at one time.
	maxCalls       = 64
	maxAnswerBytes = 4 << 20
)

// transport goes straight to nodes, whatever proxy the environment names. It keeps
// no connection, so each request has the TLS settings of its own context.
var transport = &http.Transport{DialContext: dialHTTP, DisableKeepAlives: true}

func dialHTTP(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, transferTime)
	defer cancel()
	c := CredentialsFrom(ctx)
	if c.TLS != nil {
		return (&tls.Dialer{Config: c.TLS}).DialContext(ctx, network, address)
	}
	return dataplane.Credentials{Password: c.AdminToken, CheckCleartext: c.CheckCleartext}.Dial(ctx, address)
}

func eachNode(m *view.Map, visit func(int, *view.Node)) {
	var visits sync.WaitGroup
	places := make(chan struct{}, maxCalls)
	for i := range m.Nodes {
		places <- struct{}{}
		visits.Go(func() {
			visit(i, &m.Nodes[i])
			<-places
		})
	}
	visits.Wait()
}

// statusError is an answer other than 200.
type statusError struct {
	code   int
	reason string
}

func (e *statusError) Error() string { return e.reason }

// Is counts a refusal of the caller as [dataplane.ErrDenied].
func (e *statusError) Is(target error) bool {
	return target == dataplane.ErrDenied && (e.code == http.StatusUnauthorized || e.code == http.StatusUpgradeRequired)
}

// exchange sends member a request, with body unless that is nil, and decodes the answer.
func exchange(ctx context.Context, member *view.Node, method, path string, body, answer any) error {
	var sent bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&sent).Encode(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+member.HTTPAddress+path, &sent)
	if err != nil {
		return err
	}
	request.Header.Set(expectHeader, string(member.ID))
	if token := CredentialsFrom(ctx).AdminToken; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := transport.RoundTrip(request)
	if err = dataplane.ExplainTLS(err); denied(err) {
		return fmt.Errorf("its HTTP port %s: %w", member.HTTPAddress, err)
	} else if err != nil {
		return fmt.Errorf("no answer from its HTTP port %s (%w): check that it runs", member.HTTPAddress, err)
	}
	defer response.Body.Close()
	received := json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes))
	if response.StatusCode == http.StatusOK {
		return received.Decode(answer)
	}
	var p problem
	if received.Decode(&p) != nil || p.Error == "" {
		p.Error = fmt.Sprintf("%s answered with HTTP status %d", member.HTTPAddress, response.StatusCode)
	}
	if response.StatusCode == http.StatusUnauthorized {
		p.Error = "the admin token is missing or wrong: check --admin-token-file or REMUDA_ADMIN_TOKEN"
	}
	return &statusError{response.StatusCode, p.Error}
}
