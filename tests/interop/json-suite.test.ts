import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { dataOf, JSON_TYPE } from '../serializers/response/replies';

// The documents of JSONTestSuite that every parser must accept.
const FOLDER = join(__dirname, '../../../shared/data/json-valid');
const names = readdirSync(FOLDER).filter((name) => name.endsWith('.json'));

test.each(names)('%s is read as JSON.parse reads it, alone and between 64-bit integers', async (name) => {
  const bytes = readFileSync(join(FOLDER, name));
  const value = JSON.parse(bytes.toString());
  expect(await dataOf(bytes, JSON_TYPE)).toStrictEqual(value);

  const between = Buffer.concat([Buffer.from('[-9223372036854775808,'), bytes, Buffer.from(',18446744073709551615]')]);
  expect(await dataOf(between, JSON_TYPE)).toStrictEqual([-(2n ** 63n), value, 2n ** 64n - 1n]);
});
