import { HTTPSessionManager, WorkerResponseSerializer } from 'http-session-manager';

const responseSerializer = new WorkerResponseSerializer({ module: new URL('count.cjs', import.meta.url) });
const { data } = await new HTTPSessionManager({ responseSerializer }).get(process.argv[2]);
console.log(data);
