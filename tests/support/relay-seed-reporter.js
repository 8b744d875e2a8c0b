/** Says, after a run that failed, how to have the relay make the same choices again. */
module.exports = class RelaySeedReporter {
  onRunComplete(_, { numFailedTests }) {
    if (numFailedTests > 0) console.error(`To repeat the relay's choices, set RELAY_SEED=${process.env.RELAY_SEED}`);
  }
};
