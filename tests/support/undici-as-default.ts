// jest.config.js puts this in place of the default transport, to run the same tests on undici.
export { UndiciTransport as AxiosTransport } from '../../lib/undici';
