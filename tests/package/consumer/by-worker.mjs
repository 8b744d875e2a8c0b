import { HTTPSessionManager, WorkerResponseSerializer } from 'http-session-manager';

const responseSerializer = new WorkerResponseSerializer({ module: process.argv[3] });
new HTTPSessionManager({ responseSerializer }).get(process.argv[2]).then(({ data }) => console.log(data));
