/* An order-entry mix after TPC-C: its five transactions in its proportions, with its skew. The
 * tables have fewer columns, and a warehouse is a tenth of the size. */
#include "cli/base/progress.h"
#include "cli/workload/workload.h"

#define BYTES_PER_WAREHOUSE 7500000
#define PRODUCTS 10000
#define DISTRICTS 10  /* of a warehouse */
#define CUSTOMERS 300 /* of a district, each with one order at the start */
#define UNDELIVERED 90

/* Districts, customers, stock and orders are numbered across all warehouses, so that each has an
 * integer key. An order's key is its district above its number; a line's is its order's above its
 * own. */
#define ORDER_KEY(district, number) ((district) << 32 | (number))
#define LINES 16

static const char schema[] =
    "CREATE TABLE warehouse(id INTEGER PRIMARY KEY, tax, sales, address);"
    "CREATE TABLE district(id INTEGER PRIMARY KEY, tax, sales, next_order, address);"
    "CREATE TABLE customer(id INTEGER PRIMARY KEY, discount, balance, details);"
    "CREATE TABLE product(id INTEGER PRIMARY KEY, price, details);"
    "CREATE TABLE stock(id INTEGER PRIMARY KEY, quantity, sold, details);"
    "CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, carrier);"
    "CREATE INDEX orders_by_customer ON orders(customer);"
    "CREATE TABLE new_order(id INTEGER PRIMARY KEY);"
    "CREATE TABLE order_line(id INTEGER PRIMARY KEY, product, amount, delivered, details);"
    "CREATE TABLE history(customer, amount, details)";

static int64_t below(connection *on, int64_t limit)
{
    return draw_below(&on->session->seed, limit);
}

/* TPC-C's non-uniform random number. */
static int64_t skewed(connection *on, int64_t spread, int64_t limit)
{
    int64_t bits = below(on, spread);
    return (bits | below(on, limit)) % limit;
}

static int64_t pick_customer(connection *on, int64_t district)
{
    return district * CUSTOMERS + skewed(on, 128, CUSTOMERS);
}

static void add_line(connection *on, int64_t line, int64_t product, int64_t amount)
{
    query(on, "INSERT INTO order_line VALUES (?, ?, ?, 0, printf('%.24c', 'l'))", line, product,
          amount);
}

static void fill_district(connection *on, int64_t district)
{
    query(on, "INSERT INTO district VALUES (?, 7, 0, ?, printf('%.80c', 'd'))", district,
          CUSTOMERS);
    for (int64_t i = 0; i < CUSTOMERS; i++) {
        int64_t customer = district * CUSTOMERS + i;
        int64_t order = ORDER_KEY(district, i);
        query(on, "INSERT INTO customer VALUES (?, 5, 0, printf('%.600c', 'c'))", customer);
        query(on, "INSERT INTO orders VALUES (?, ?, NULL)", order, customer);
        if (i >= CUSTOMERS - UNDELIVERED)
            query(on, "INSERT INTO new_order VALUES (?)", order);
        for (int64_t line = 0, lines = 5 + below(on, 11); line < lines; line++)
            add_line(on, order * LINES + line, below(on, PRODUCTS), 100);
    }
}

static void fill(connection *on, uint64_t bytes)
{
    session_configure(on->session, "%s", schema);
    for (int64_t i = 0; i < PRODUCTS; i++)
        query(on, "INSERT INTO product VALUES (?, ?, printf('%.70c', 'p'))", i, below(on, 10000));
    int64_t warehouses = (int64_t)(bytes / BYTES_PER_WAREHOUSE) + 1;
    for (int64_t warehouse = 0; warehouse < warehouses; warehouse++) {
        progress_show("generating the database", (uint64_t)warehouse, (uint64_t)warehouses);
        query(on, "INSERT INTO warehouse VALUES (?, 9, 0, printf('%.80c', 'w'))", warehouse);
        for (int64_t i = 0; i < PRODUCTS; i++)
            query(on, "INSERT INTO stock VALUES (?, ?, 0, printf('%.290c', 's'))",
                  warehouse * PRODUCTS + i, 10 + below(on, 91));
        for (int64_t i = 0; i < DISTRICTS; i++)
            fill_district(on, warehouse * DISTRICTS + i);
    }
}

static int64_t next_order(connection *on, int64_t district)
{
    return ORDER_KEY(district, query(on, "SELECT next_order FROM district WHERE id = ?", district));
}

static void new_order(connection *on, int64_t district)
{
    int64_t customer = pick_customer(on, district);
    int64_t order = next_order(on, district);
    query(on, "SELECT discount, tax FROM customer c, warehouse w WHERE c.id = ? AND w.id = ?",
          customer, district / DISTRICTS);
    query(on, "UPDATE district SET next_order = next_order + 1 WHERE id = ?", district);
    query(on, "INSERT INTO orders VALUES (?, ?, NULL)", order, customer);
    query(on, "INSERT INTO new_order VALUES (?)", order);
    for (int64_t line = 0, lines = 5 + below(on, 11); line < lines; line++) {
        int64_t product = skewed(on, 1024, PRODUCTS);
        int64_t quantity = 1 + below(on, 10);
        int64_t price = query(on, "SELECT price FROM product WHERE id = ?", product);
        query(on,
              "UPDATE stock SET sold = sold + ?1,"
              " quantity = quantity - ?1 + 91 * (quantity < ?1 + 10) WHERE id = ?2",
              quantity, district / DISTRICTS * PRODUCTS + product);
        add_line(on, order * LINES + line, product, price * quantity);
    }
}

static void charge(connection *on, int64_t customer, int64_t amount)
{
    query(on, "UPDATE customer SET balance = balance + ? WHERE id = ?", amount, customer);
}

static void payment(connection *on, int64_t district)
{
    int64_t customer = pick_customer(on, district);
    int64_t amount = 1 + below(on, 5000);
    query(on, "UPDATE warehouse SET sales = sales + ? WHERE id = ?", amount, district / DISTRICTS);
    query(on, "UPDATE district SET sales = sales + ? WHERE id = ?", amount, district);
    charge(on, customer, -amount);
    query(on, "INSERT INTO history VALUES (?, ?, printf('%.24c', 'h'))", customer, amount);
}

static int64_t order_total(connection *on, int64_t order)
{
    return query(on, "SELECT sum(amount), sum(delivered) FROM order_line WHERE id >= ? AND id < ?",
                 order * LINES, (order + 1) * LINES);
}

static void order_status(connection *on, int64_t district)
{
    int64_t customer = pick_customer(on, district);
    query(on, "SELECT balance FROM customer WHERE id = ?", customer);
    order_total(on, query(on, "SELECT max(id) FROM orders WHERE customer = ?", customer));
}

static void delivery(connection *on, int64_t warehouse)
{
    for (int64_t district = warehouse * DISTRICTS; district / DISTRICTS == warehouse; district++) {
        int64_t order = query(on, "SELECT id FROM new_order WHERE id >= ? AND id < ? LIMIT 1",
                              ORDER_KEY(district, 0), ORDER_KEY(district + 1, 0));
        if (!order)
            continue;
        query(on, "DELETE FROM new_order WHERE id = ?", order);
        query(on, "UPDATE orders SET carrier = ? WHERE id = ?", below(on, 10), order);
        query(on, "UPDATE order_line SET delivered = 1 WHERE id >= ? AND id < ?", order * LINES,
              (order + 1) * LINES);
        int64_t customer = query(on, "SELECT customer FROM orders WHERE id = ?", order);
        charge(on, customer, order_total(on, order));
    }
}

static void stock_level(connection *on, int64_t district)
{
    int64_t end = next_order(on, district);
    query(on,
          "SELECT count(DISTINCT product) FROM order_line l CROSS JOIN stock s"
          " WHERE l.id >= ? AND l.id < ? AND s.id = ? + product AND quantity < 15",
          (end - 20) * LINES, end * LINES, district / DISTRICTS * PRODUCTS);
}

static bool transact(const workload *self, session *terminals, uint64_t index)
{
    (void)self;
    connection *on = &terminals->connections[index % terminals->count];
    int64_t district = below(on, terminals->rows * DISTRICTS);
    int64_t percent = below(on, 100);
    query(on, "BEGIN");
    if (percent < 45)
        new_order(on, district);
    else if (percent < 88)
        payment(on, district);
    else if (percent < 92)
        order_status(on, district);
    else if (percent < 96)
        delivery(on, district / DISTRICTS);
    else
        stock_level(on, district);
    query(on, "COMMIT");
    return true;
}

static const dataset orders_dataset = {
    .name = "orders",
    .fill = fill,
    .count_rows = "SELECT count(*) FROM warehouse",
    .read_all =
        "SELECT count(*) FROM customer; SELECT count(*) FROM product;"
        "SELECT count(*) FROM stock; SELECT count(*) FROM order_line;"
        "SELECT sum(carrier), (SELECT count(*) FROM orders WHERE customer >= 0) FROM orders",
};

const workload orders_workload = {
    .name = "orders",
    .summary = "an order-entry mix like TPC-C",
    .data = &orders_dataset,
    .operate = transact,
    .operations = 2000,
    .period = 1,
    .connections = 4,
    .writes = true,
};
