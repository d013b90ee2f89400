package metaraft

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"strconv"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
)

// keptConnections, to each member, allow a watch and commands beside it.
const keptConnections = 4

var errSilent = errors.New("the meta node has fallen silent")

// post makes one request of one member.
func (c *Client) post(ctx context.Context, address, path string, timeout time.Duration, request, answer any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	header := http.Header{}
	if c.Known != nil {
		if m := c.Known(); m != nil {
			header.Set(clusterHeader, string(m.Cluster))
			header.Set(generationHeader, strconv.FormatUint(state.Generation(m.Version), 10))
		}
	}
	got, err := c.exchange(ctx, address, path, header, body)
	if err != nil {
		return err
	}
	if got.status == http.StatusOK {
		c.route.answered(address, got.header.Get(leaderHeader))
		return json.Unmarshal(got.body.Bytes(), answer)
	}
	reason := fmt.Sprintf("%.4096s", bytes.TrimSpace(got.body.Bytes()))
	if got.status == http.StatusConflict || got.status == http.StatusGone {
		return &RefusedError{Reason: reason, NotMember: got.status == http.StatusGone}
	}
	return errors.New(cmp.Or(reason, http.StatusText(got.status)))
}

// exchange sends a request on a kept connection. It fails once the member has
// sent neither a pulse nor its answer for silenceTime.
func (c *Client) exchange(ctx context.Context, address, path string, header http.Header, body []byte) (*reply, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(silenceTime, func() { cancel(errSilent) })
	defer silence.Stop()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(int, textproto.MIMEHeader) error {
		silence.Reset(silenceTime)
		return nil
	}})
	target := url.URL{Scheme: "http", Host: address, Path: path}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = header
	response, err := c.transport().RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	silence.Reset(answerTime)
	answer := &reply{header: response.Header, status: response.StatusCode}
	_, err = answer.body.ReadFrom(io.LimitReader(response.Body, maxAnswerBytes))
	return answer, err
}

func (c *Client) transport() *http.Transport {
	c.prepare.Do(func() {
		c.connections = &http.Transport{
			MaxIdleConnsPerHost: keptConnections, IdleConnTimeout: idleTime, DisableCompression: true,
			DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return c.Dial(ctx, address) },
		}
	})
	return c.connections
}

// Close drops the connections that are kept between calls.
func (c *Client) Close() { c.transport().CloseIdleConnections() }
