// The entry point `http-session-manager/undici`. Whatever is named here stays in every later release.

export { UndiciTransport, type UndiciTransportOptions } from './transport/undici/undici-transport';
