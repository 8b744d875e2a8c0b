// Moving one large file, with progress. Each resolves to the number of bytes that arrived.
const { once } = require('node:events');
const { createReadStream, createWriteStream, statSync } = require('node:fs');
const http = require('node:http');
const { text } = require('node:stream/consumers');
const { pipeline } = require('node:stream/promises');
const { manager, onUndici } = require('./clients');

const MiB = 2 ** 20;

const onBothTransports = (make) => ({
  'ours, axios': (setting) => make(manager(setting), setting),
  'ours, undici': (setting) => make(manager(setting, onUndici()), setting),
});

const pipeToDisk =
  (flush) =>
  ({ url, destination }) =>
  async (onProgress) => {
    const [response] = await once(http.get(`${url}/large.bin`), 'response');
    await pipeline(response.on('data', onProgress), createWriteStream(destination, { highWaterMark: MiB, flush }));
    return statSync(destination).size;
  };

exports.upload = {
  ...onBothTransports((api, { file }) => async (onUploadProgress) => {
    const multipart = (form) => form.appendFile('file', file);
    return Number((await api.post('', null, { multipart, onUploadProgress })).data);
  }),
  axios({ url, file }) {
    const [axios, FormData] = [require('axios'), require('form-data')];
    return async (onUploadProgress) => {
      const form = new FormData();
      form.append('file', createReadStream(file));
      return Number((await axios.post(url, form, { onUploadProgress })).data);
    };
  },
  'node:http pipe':
    ({ url, file }) =>
    async (onProgress) => {
      const request = http.request(url, { method: 'POST', headers: { 'content-length': statSync(file).size } });
      createReadStream(file, { highWaterMark: MiB }).on('data', onProgress).pipe(request);
      return Number(await text((await once(request, 'response'))[0]));
    },
};

exports.download = {
  ...onBothTransports((api, { destination }) => async (onDownloadProgress) => {
    return statSync((await api.download('large.bin', destination, { onDownloadProgress })).data).size;
  }),
  'node:http pipe': pipeToDisk(false),
  'node:http pipe, fsync': pipeToDisk(true),
};

async function count(chunks, onProgress) {
  let size = 0;
  for await (const chunk of chunks) onProgress((size += chunk.length));
  return size;
}

exports.stream = {
  ...onBothTransports((api) => async (onProgress) => count((await api.stream('large.bin')).data, onProgress)),
  'node:http':
    ({ url }) =>
    async (onProgress) =>
      count((await once(http.get(`${url}/large.bin`), 'response'))[0], onProgress),
};
