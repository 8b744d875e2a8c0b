import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Program } from './program';

const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

export interface NginxSite {
  /** Directives for its one `server` block. A relative path is looked up among `files`. */
  server: string;
  /** Directives for the `http` block. */
  http?: string;
  files?: Record<string, string | Uint8Array>;
  /** Serves https, at the port of the program's `url`. */
  tls?: { key: string; cert: string };
  /** More parameters for `listen`, such as `http2`. */
  listen?: string;
}

/** nginx as one process that touches nothing outside its folder, so that it needs no root. */
export function nginx({ server, http = '', files = {}, tls, listen = '' }: NginxSite): Program {
  return {
    command: 'nginx',
    debianPackages: ['nginx-light'],
    args({ host, port, folder }) {
      const configuration = `
        daemon off;
        master_process off;
        pid nginx.pid;
        error_log stderr;
        events {}
        http {
          access_log off;
          ${TEMP_PATHS.map((name) => `${name}_temp_path ${name}_temp;`).join(' ')}
          ${http}
          server {
            listen ${host}:${port} ${tls ? 'ssl' : ''} ${listen};
            ${tls ? 'ssl_certificate site.crt; ssl_certificate_key site.key;' : ''}
            ${server}
          }
        }`;
      const all = { ...files, ...(tls && { 'site.crt': tls.cert, 'site.key': tls.key }), 'nginx.conf': configuration };
      for (const [name, contents] of Object.entries(all)) writeFileSync(join(folder, name), contents);
      return ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
    },
  };
}
