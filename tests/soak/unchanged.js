// The module of the soak's WorkerResponseSerializer.
module.exports = (data) => data;
