<?php
// Serves requests that each build orders, group them and render a page. The argument is a scale.
$count = (int) ceil(40000 * (float) $argv[1]);
$length = 0;
for ($request = 0; $request < 4; $request++) {
    $orders = [];
    for ($id = 0; $id < $count; $id++) {
        $orders[] = ['id' => $id, 'customer' => 'customer-' . $id % 977,
                     'note' => str_repeat('n', $id % 300), 'items' => range(0, $id % 12)];
    }
    $pages = [];
    foreach (unserialize(serialize($orders)) as $order) {
        $pages[$order['customer']][] = "<li>{$order['note']}: " . implode(', ', $order['items']);
    }
    $length += strlen(json_encode($pages));
}
echo $length, "\n";
