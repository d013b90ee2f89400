package object

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// bucket keeps objects in S3, each written by a single PUT.
type bucket struct {
	api    *s3.Client
	name   string
	prefix string // empty, or ends in '/'
	url    string
}

func (b *bucket) String() string { return b.url }

func (b *bucket) key(name string) *string { return aws.String(b.prefix + name) }

// unsignedPayload spares a pass of SHA-256 over the body. Over TLS it is the default.
var unsignedPayload = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

func (b *bucket) write(ctx context.Context, name string, content body) error {
	stream := &upload{unread: slices.Clone(content.chunks)}
	input := &s3.PutObjectInput{Bucket: &b.name, Key: b.key(name), ContentLength: &content.size, IfNoneMatch: aws.String("*")}
	if content.size > 0 {
		input.Body = stream
	}
	_, err := b.api.PutObject(ctx, input, unsignedPayload)
	if stream.end(); statusOf(err) == http.StatusPreconditionFailed {
		return ErrExists
	}
	return b.explain(err)
}

func (b *bucket) read(ctx context.Context, name string, offset int64, into []byte) (int, error) {
	span := fmt.Sprintf("bytes=%d-%d", offset, offset+int64(len(into))-1)
	reply, err := b.api.GetObject(ctx, &s3.GetObjectInput{Bucket: &b.name, Key: b.key(name), Range: &span})
	switch {
	case statusOf(err) == http.StatusRequestedRangeNotSatisfiable:
		return 0, nil
	case codeOf(err) == "NoSuchKey":
		return 0, ErrNotFound
	case err != nil:
		return 0, b.explain(err)
	}
	defer reply.Body.Close()
	want, err := rangeLength(reply, offset, len(into))
	if err != nil {
		return 0, err
	}
	n, err := io.ReadFull(reply.Body, into[:want])
	if err != nil {
		return n, transientError{fmt.Errorf("the reply was cut after %d of %d bytes: %w", n, want, err)}
	}
	return n, nil
}

// rangeLength returns how many bytes a reply owes. It goes by the object's size
// rather than by the body's, so that a cut body never passes for the object's end.
func rangeLength(reply *s3.GetObjectOutput, offset int64, room int) (int, error) {
	var first, last, size int64
	if reply.ContentRange == nil && reply.ContentLength != nil {
		size = *reply.ContentLength // the whole object
	} else if _, err := fmt.Sscanf(aws.ToString(reply.ContentRange), "bytes %d-%d/%d", &first, &last, &size); err != nil {
		return 0, fmt.Errorf("the reply has the malformed range %q", aws.ToString(reply.ContentRange))
	}
	if offset >= size {
		return 0, nil
	}
	if first != offset {
		return 0, fmt.Errorf("the server ignores ranges: it answered from byte %d, not %d", first, offset)
	}
	return int(min(int64(room), size-offset)), nil
}

func (b *bucket) list(ctx context.Context, prefix, token string) ([]Info, string, error) {
	input := &s3.ListObjectsV2Input{Bucket: &b.name, Prefix: b.key(prefix)}
	if token != "" {
		input.ContinuationToken = &token
	}
	reply, err := b.api.ListObjectsV2(ctx, input)
	if err != nil {
		return nil, "", b.explain(err)
	}
	// The SDK takes an empty body for an empty listing. A real one says whether it is whole.
	if reply.IsTruncated == nil {
		return nil, "", transientError{errors.New("the reply is not a listing")}
	}
	page := make([]Info, 0, len(reply.Contents))
	for _, item := range reply.Contents {
		// Consoles make keys that end in '/', to stand for folders.
		if name, ok := strings.CutPrefix(aws.ToString(item.Key), b.prefix); ok && checkName(name) == nil {
			page = append(page, Info{Name: name, Size: aws.ToInt64(item.Size)})
		}
	}
	if !*reply.IsTruncated {
		return page, "", nil
	}
	next := aws.ToString(reply.NextContinuationToken)
	if next == "" || next == token {
		return nil, "", errors.New("the server cut a listing short and gave no way to continue")
	}
	return page, next, nil
}

func (b *bucket) remove(ctx context.Context, name string) error {
	_, err := b.api.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.name, Key: b.key(name)})
	if codeOf(err) == "NoSuchKey" {
		return nil
	}
	return b.explain(err)
}
