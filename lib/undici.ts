// The entry point `http-session-manager/undici`. Whatever is named here stays in every later release.

/// <reference types="node" preserve="true" />

export { UndiciTransport, type UndiciTransportOptions } from './transport/undici/undici-transport';
