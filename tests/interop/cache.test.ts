import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { FileCache, MemoryCache } from 'http-session-manager';
import { managerFor } from '../support/manager';
import { tempFolder } from '../support/temp';
import { until } from '../support/until';
import { HTTPBIN } from './support/httpbin';
import { nginx } from './support/nginx';
import { useProgram } from './support/program';

describe('httpbin', () => {
  const httpbin = useProgram(HTTPBIN);

  test.each(['cache', 'etag/abc', 'cache/60'])('/%s is answered from the cache the second time', async (path) => {
    const api = managerFor(httpbin.url, { cache: new MemoryCache() });
    // httpbin echoes the request's headers, so a second body would differ from the first.
    const first = await api.get(path, null, { headers: { 'user-agent': 'first' } });
    const second = await api.get(path, null, { headers: { 'user-agent': 'second' } });
    expect(first).toMatchObject({ fromCache: false, data: { headers: { 'User-Agent': 'first' } } });
    expect(second).toMatchObject({ fromCache: true, status: 200, data: first.data });
  });
});

describe('nginx', () => {
  const text = 'All work and no play. '.repeat(100);
  const site = useProgram(
    nginx({
      http: `log_format brief '$uri $status'; default_type text/plain; gzip_types text/plain;`,
      server: `
        root .;
        access_log /dev/stderr brief;
        expires -1;
        location /dated { etag off; }
        location /zipped { gzip on; gzip_vary on; }
        location /fresh { expires 1h; }`,
      files: { tagged: text, dated: text, zipped: text, fresh: text, changing: text },
    }),
  );

  async function statusesOf(path, count) {
    const logged = () => site.output().match(new RegExp(`(?<=^/${path} )\\d+`, 'gm')) ?? [];
    await until(() => logged().length >= count);
    return logged().map(Number);
  }

  test.each([
    ['tagged', [200, 304, 304]],
    ['dated', [200, 304, 304]],
    ['zipped', [200, 304, 304]],
    ['fresh', [200]],
  ])('three calls for /%s reach it as %j', async (path, statuses) => {
    const api = managerFor(site.url, { cache: new FileCache(tempFolder()) });
    for (const fromCache of [false, true, true]) {
      expect(await api.get(path)).toMatchObject({ status: 200, fromCache, data: Buffer.from(text) });
    }
    expect(await statusesOf(path, statuses.length)).toEqual(statuses);
  });

  test('a file that has changed is fetched again', async () => {
    const api = managerFor(site.url, { cache: new MemoryCache() });
    await api.get('changing');
    writeFileSync(join(site.folder, 'changing'), 'new');
    for (const fromCache of [false, true]) {
      expect(await api.get('changing')).toMatchObject({ fromCache, data: Buffer.from('new') });
    }
    expect(await statusesOf('changing', 3)).toEqual([200, 200, 304]);
  });
});
