package object

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// IsS3 reports whether a URL names an S3 bucket.
func IsS3(url string) bool { return strings.HasPrefix(strings.ToLower(url), "s3://") }

// Open returns the store at a plain path, at file:///absolute/path, or at
// s3://bucket/prefix, which may end in ?endpoint=http://host:port&region=name.
// It makes no request, but creates a missing directory if its parent exists.
//
// The store retries transient failures for a few seconds, and then gives up:
// riding out an outage is the caller's job.
func Open(ctx context.Context, url string) (Store, error) {
	b, err := openBackend(ctx, url)
	if err != nil {
		return nil, fmt.Errorf("open object store %q: %w", withoutSecrets(url), err)
	}
	return &client{backend: b, policy: defaultPolicy}, nil
}

func openBackend(ctx context.Context, location string) (backend, error) {
	const forms = "give a directory, file:///absolute/path or s3://bucket/prefix"
	lower := strings.ToLower(location)
	switch {
	case location == "":
		return nil, errors.New("the URL is empty: " + forms)
	case !strings.Contains(location, "://") && !strings.HasPrefix(lower, "file:") && !strings.HasPrefix(lower, "s3:"):
		return openDirectory(location)
	}
	// The parser's errors quote their input, so this goes first.
	if IsS3(location) && strings.Contains(location, "@") {
		return nil, errors.New("a URL cannot hold credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	u, err := url.Parse(location)
	switch {
	case err != nil:
		return nil, errors.New("the URL is malformed: " + forms)
	case u.Fragment != "":
		return nil, errors.New("a URL cannot hold '#': write %23")
	case u.Scheme == "s3":
		return openBucket(ctx, u)
	case u.Scheme != "file":
		return nil, fmt.Errorf("the scheme %q is not supported: %s", u.Scheme, forms)
	case u.Host != "" && u.Host != "localhost" || !strings.HasPrefix(u.Path, "/") || u.RawQuery != "":
		return nil, errors.New("a file URL takes an absolute path and nothing else, as in file:///mnt/shared")
	}
	return openDirectory(u.Path)
}

// withoutSecrets drops the parts of a URL where a user may have put one.
func withoutSecrets(url string) string {
	scheme, rest, ok := strings.Cut(url, "://")
	if !ok {
		return url
	}
	rest, _, _ = strings.Cut(rest, "?")
	return scheme + "://" + rest[strings.LastIndex(rest, "@")+1:]
}
