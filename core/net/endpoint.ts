/** Where a socket connects to. An IPv6 `host` has no brackets. */
export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export function endpointOf({ hostname, port, protocol }: Readonly<URL>): Endpoint {
  return {
    host: hostname.startsWith('[') ? hostname.slice(1, -1) : hostname,
    port: port ? Number(port) : protocol === 'https:' ? 443 : 80,
  };
}

/** `host:port`, with brackets around an IPv6 address. */
export function authorityOf({ host, port }: Endpoint): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
