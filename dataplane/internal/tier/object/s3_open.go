package object

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
)

const (
	defaultRegion = "us-east-1"
	// idleConnections lets 64 parallel reads and the uploads beside them all keep theirs.
	idleConnections = 96
)

// openBucket configures a client from the URL, and from the SDK's usual sources.
func openBucket(ctx context.Context, u *url.URL) (*bucket, error) {
	if u.Host == "" {
		return nil, errors.New("the URL names no bucket, as s3://bucket/prefix does")
	}
	if strings.Contains(u.Host, ":") {
		return nil, errors.New("a bucket's name has no port: give a server as s3://bucket/prefix?endpoint=http://host:port")
	}
	b := &bucket{name: u.Host, url: u.String()}
	if prefix := strings.Trim(u.Path, "/"); prefix != "" {
		if checkName(prefix) != nil {
			return nil, fmt.Errorf("the prefix %q is not a clean path", prefix)
		}
		b.prefix = prefix + "/"
	}
	endpoint, region, err := parseOptions(u.RawQuery)
	if err != nil {
		return nil, err
	}
	transport := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.MaxIdleConns, t.MaxIdleConnsPerHost = idleConnections, idleConnections
	})
	settings, err := config.LoadDefaultConfig(ctx,
		config.WithRegion(region), config.WithHTTPClient(transport), config.WithLogger(logging.Nop{}))
	if err != nil {
		return nil, fmt.Errorf("load the AWS configuration: %w", err)
	}
	b.api = s3.NewFromConfig(settings, func(o *s3.Options) {
		o.Region = cmp.Or(o.Region, defaultRegion)
		if endpoint != "" {
			o.BaseEndpoint = &endpoint
		}
		o.UsePathStyle = o.BaseEndpoint != nil
		o.Retryer, o.RetryMaxAttempts = aws.NopRetryer{}, 0
		// Our formats carry their own checksums. The SDK's cost another pass over
		// the body, and many servers that speak S3 reject them.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	})
	return b, nil
}

func parseOptions(query string) (endpoint, region string, err error) {
	options, err := url.ParseQuery(query)
	if err != nil {
		return "", "", fmt.Errorf("the options are malformed: %w", err)
	}
	for option := range options {
		if option != "endpoint" && option != "region" {
			return "", "", fmt.Errorf("the option %q is unknown: there are endpoint and region", option)
		}
	}
	if endpoint = options.Get("endpoint"); endpoint != "" {
		u, err := url.Parse(endpoint)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" {
			return "", "", errors.New("the endpoint must look like http://host:port or https://host")
		}
	}
	return endpoint, options.Get("region"), nil
}
