// The entry point `http-session-manager/opentelemetry`. Whatever is named here stays in every later release.

/// <reference types="node" preserve="true" />

export { openTelemetry, type OpenTelemetryOptions } from './tracing/open-telemetry';
