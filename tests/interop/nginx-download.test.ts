import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newPlace, sha256 } from '../lib/download/support';
import { managerFor } from '../support/manager';
import { startProgram } from '../support/run-program';
import { until } from '../support/until';
import { nginx } from './support/nginx';
import { useProgram } from './support/program';

const SIZE = 8 * 1024 * 1024;
const LONG_AGO = new Date('2020-01-01');

// A request with X-Rate is slowed, so that there is time to kill its process.
const site = useProgram(
  nginx({
    http: 'map $http_x_rate $rate { "" 0; default $http_x_rate; }',
    server: 'root .; limit_rate $rate; location /dated { etag off; }',
  }),
);

function publish(name: string, modified = LONG_AGO) {
  const content = randomBytes(SIZE);
  writeFileSync(join(site.folder, name), content);
  utimesSync(join(site.folder, name), modified, modified);
  return sha256(content);
}

/** Kills a process once it has added to the partial file, and gives that file's size. */
async function killMidway(name: string, { to, sizes }: ReturnType<typeof newPlace>) {
  const [before = 0] = sizes();
  const { child, finished } = startProgram(
    `await new hsm.HTTPSessionManager({ headers: { 'x-rate': '256k' } }).download(process.env.FROM, process.env.TO);`,
    { FROM: `${site.url}/${name}`, TO: to },
  );
  await until(() => sizes()[0] > before + 1000, 15_000);
  child.kill('SIGKILL');
  await finished;
  expect(existsSync(to)).toBe(false);
  return sizes()[0];
}

test.each(['tagged', 'dated'])('a %s file is resumed after its download is killed twice', async (name) => {
  const [digest, place] = [publish(name), newPlace()];
  await killMidway(name, place);
  const kept = await killMidway(name, place);

  const { status, headers } = await managerFor(site.url).download(name, place.to);

  expect([status, headers['content-range']]).toEqual([206, `bytes ${kept}-${SIZE - 1}/${SIZE}`]);
  expect([sha256(readFileSync(place.to)), place.names()]).toEqual([digest, ['file.bin']]);
});

test('a file that changed after the kill is fetched whole', async () => {
  const place = newPlace();
  publish('changing');
  await killMidway('changing', place);
  const digest = publish('changing', new Date('2021-01-01'));

  const { status } = await managerFor(site.url).download('changing', place.to);

  expect([status, sha256(readFileSync(place.to)), place.names()]).toEqual([200, digest, ['file.bin']]);
});
