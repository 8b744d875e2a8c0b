module.exports = (items) => items.length;
