// Runs on a worker thread, for worker.ts.
export default (orders) => orders.reduce((sum, order) => sum + order.price, 0);
