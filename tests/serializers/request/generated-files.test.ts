import { existsSync, readFileSync } from 'node:fs';
import { FilePart } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { parseMultipart } from './parse-multipart';
import { refusal } from './refusal';

for (const path of ['/proc/version', '/sys/devices/system/cpu/online']) {
  (existsSync(path) ? test : test.skip)(`${path}, whose size is not its length, is uploaded whole`, async () => {
    const { api, requests } = await setUp();
    const data = readFileSync(path);
    await api.put('x', null, { body: FilePart.fromPath(path) });
    await api.post('x', { file: FilePart.fromPath(path, { length: data.length }) });
    expect(requests[0]).toMatchObject({ body: data, headers: { 'content-length': String(data.length) } });
    expect(await parseMultipart(requests[1])).toMatchObject([{ data }]);
    const wrong = api.post('x', { file: FilePart.fromPath(path, { length: 0 }) });
    expect(await failureOf(wrong)).toEqual(refusal(`it has ${data.length} bytes`, 'ERR_FILE'));
  });
}
